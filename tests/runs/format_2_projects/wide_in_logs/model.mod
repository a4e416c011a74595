var y; varexo e; parameters rho; rho = 0.5;
model; log(y) = (1 - rho)*log(2) + rho*log(y(-1)) + e; end;
steady_state_model; y = 2; end;
shocks; var e; stderr 0.1; end;
varobs y;
estimated_params; rho, beta_pdf, 0.5, 0.2; end;
estimation(loglinear, lik_init=2);
