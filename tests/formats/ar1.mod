var y; varexo e; parameters rho mu;
rho = 0.6; mu = 2;
model(linear); y = (1 - rho)*mu + rho*y(-1) + e; end;
shocks; var e; stderr 0.4; end;
varobs y;
estimated_params; rho, 0.6, , , uniform_pdf, , , -1, 1; end;
