// line 4, column 21: 'x' is already declared as a variable, on line 2
var y x;
varexo e u;
parameters rho beta x;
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
