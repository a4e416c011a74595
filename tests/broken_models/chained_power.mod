// line 5, column 12: syntax error: '^' is not expected here. Write (a^b)^c
var y x;
varexo e u;
parameters rho beta;
rho = 0.9^2^3;
beta = 0.5;
model;
    x = rho*x(-1) + e;
    y = beta*y(+1) + x + u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
