// line 9, column 5: the model is declared linear, but the coefficient on
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 0.5;
model(linear);
    x = rho*x(-1) + e;
    y = beta*y(+1) + x*y + u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
