// the beta prior of 'rho': with this mean its s.d. must be below 0.3
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 0.5;
model;
    x = rho*x(-1) + e;
    y = beta*y(+1) + x + u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
varobs y x;
estimated_params;
    rho, beta_pdf, 0.9, 0.4;
end;
