// 'expp' is not declared, and is not a function that dsgekit knows. Did you mean 'exp'?
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 0.5;
model;
    x = rho*x(-1) + e;
    y = beta*y(+1) + x + expp(u);
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
