// The observables need the price level as a state, but do not share its unit root.
var p x r y1 y2;
varexo e u;
parameters kappa phi rho;
kappa = 0.2; phi = 1.6; rho = 0.6;
model(linear);
p - p(-1) = 0.98*(p(+1) - p) + kappa*x + u;
x = 0.6*x(+1) + 0.4*x(-1) - (r - p(+1) + p);
r = rho*r(-1) + (1 - rho)*phi*(p - p(-1)) + e;
y1 = p - p(-1);
y2 = r;
end;
shocks; var e; stderr 0.3; var u; stderr 0.4; end;
varobs y1 y2;
estimated_params; kappa, 0.2; phi, 1.6; rho, 0.6; stderr e, 0.3; end;
