// 2 equations for 3 variables, and the numbers must be equal. No equation uses z
var y x z;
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
