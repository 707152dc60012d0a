// One observed unit root, whose direction depends on the parameters, and a state that only follows.
var level gap follower y1 y2;
varexo e u;
parameters rho share gap_mean;
rho = 0.7; share = 1.8; gap_mean = 0.4;
model(linear);
level = level(-1) + 0.3*gap(-1) + e;
gap = rho*gap(-1) + 0.1*share*gap(-2) + u;
follower = 0.5*follower(-1) + share*level;
y1 = level + gap;
y2 = gap_mean + share*level - gap(+1);
end;
steady_state_model; y2 = gap_mean; end;
shocks; var e; stderr 0.3; var u; stderr 0.2; var y2; stderr 0.1; end;
varobs y1 y2;
estimated_params; rho, 0.7; share, 1.8; gap_mean, 0.4; stderr e, 0.3; stderr u, 0.2; end;
