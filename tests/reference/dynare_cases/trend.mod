// Zero means, deterministic trends, and correlated measurement errors.
var y1 y2 x;
varexo e u;
parameters rho g;
rho = 0.6; g = 0.01;
model(linear);
x = rho*x(-1) + e;
y1 = x + 0.4*y1(+1);
y2 = 0.5*x(-1) + u;
end;
shocks;
var e; stderr 0.3; var u; stderr 0.4;
var y1; stderr 0.2; var y2; stderr 0.1; corr y1, y2 = 0.5;
end;
varobs y1 y2;
observation_trends; y1 (g); y2 (2*g); end;
estimated_params; rho, 0.6; g, 0.01; stderr e, 0.3; corr y1, y2, 0.5; end;
