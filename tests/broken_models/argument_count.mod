// line 9, column 26: max takes 2 argument(s), not 1
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 0.5;
model;
    x = rho*x(-1) + e;
    y = beta*y(+1) + x + max(u);
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
