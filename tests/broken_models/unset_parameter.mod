// line 4, column 16: the parameter 'beta' is never given a value
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
model;
    x = rho*x(-1) + e;
    y = beta*y(+1) + x + u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
