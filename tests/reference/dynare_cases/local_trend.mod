// Integrated of order two in y1, and of order one in y2.
var level slope cycle walk y1 y2;
varexo e u v w;
parameters rho weight;
rho = 0.5; weight = 0.7;
model(linear);
level = level(-1) + weight*slope(-1) + e;
slope = slope(-1) + u;
cycle = rho*cycle(-1) + v;
walk = walk(-1) + w;
y1 = level + cycle;
y2 = 2*walk + weight*cycle;
end;
shocks; var e; stderr 0.2; var u; stderr 0.05; var v; stderr 0.3; var w; stderr 0.1; end;
varobs y1 y2;
estimated_params; rho, 0.5; weight, 0.7; stderr e, 0.2; stderr u, 0.05; stderr w, 0.1; end;
