
var y; varexo e; parameters rho;
rho = 0.5;
model(linear); y = rho*y(-1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params;
    rho, uniform_pdf, , , -0.99, 0.99;
    stderr e, inv_gamma_pdf, 1, 2;
end;
