
var y x; varexo e u; parameters mu;
model(linear); y = mu + x + u; x = 0.995*x(-1) + e; end;
shocks; var e; stderr 0.02; var u; stderr 1; end;
varobs y;
estimated_params; mu, normal_pdf, 0, 2; end;
