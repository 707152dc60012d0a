// Nonlinear, with a numerical steady state, and every variable positive.
var c k a b y1 y2;
varexo e u;
parameters alpha beta delta rho sigma;
alpha = 0.3; beta = 0.97; delta = 0.1; rho = 0.8; sigma = 1.5;
model;
b*c^(-sigma) = beta*b(+1)*c(+1)^(-sigma)*(alpha*a(+1)*k^(alpha - 1) + 1 - delta);
k = a*k(-1)^alpha + (1 - delta)*k(-1) - c;
log(a) = rho*log(a(-1)) + e + 0.3*e(-2);
log(b) = 0.5*log(b(-1)) + 0.2*log(b(-2)) + u;
y1 = a*k(-1)^alpha;
y2 = c;
end;
initval; c = 1; k = 3; a = 1; b = 1; y1 = 1.4; y2 = 1; end;
steady(tolf=1e-13);
shocks; var e; stderr 0.1; var u; stderr 0.2; corr e, u = 0.3; var y2; stderr 0.05; end;
varobs y1 y2;
estimated_params; alpha, 0.3; rho, 0.8; sigma, 1.5; stderr e, 0.1; stderr y2, 0.05; end;
