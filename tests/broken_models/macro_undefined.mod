// line 5, column 7: the macro variable 'persistence' is not defined
var y x;
varexo e u;
parameters rho beta;
rho = @{persistence};
beta = 0.5;
model;
    x = rho*x(-1) + e;
    y = beta*y(+1) + x + u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
