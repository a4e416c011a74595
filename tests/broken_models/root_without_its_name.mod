// this residual does not depend on the name being defined
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 0.5;
model;
    # a = root(beta - 1, 0, 1);
    x = rho*x(-1) + e;
    y = beta*y(+1) + x + a*u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
