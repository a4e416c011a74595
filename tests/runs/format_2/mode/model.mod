
var x y z; varexo e u; parameters rho slope;
rho = 0.7; slope = 0.5;
model(linear); x = rho*x(-1) + e; y = x + 0.3*x(-1); z = slope*y + u; end;
shocks; var e; stderr 1; var u; stderr 0.5; var y; stderr 0.2; end;
varobs y z;
estimated_params;
    rho, beta_pdf, 0.5, 0.25;
    slope, normal_pdf, 0, 1;
    stderr e, inv_gamma_pdf, 1, 2;
    stderr u, gamma_pdf, 0.7, 0.5;
end;
