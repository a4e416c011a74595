
var y; varexo e; parameters mu;
model(linear); y = mu + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; mu, normal_pdf, 0.5, 0.4; end;
