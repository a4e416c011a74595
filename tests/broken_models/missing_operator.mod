// line 8, column 13: syntax error: 'x' is not expected here. Is an operator such as '*' missing?
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 0.5;
model;
    x = rho x(-1) + e;
    y = beta*y(+1) + x + u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
