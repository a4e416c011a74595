// the rank condition fails
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 0.5;
model;
    x = rho*x(-1) + e;
    2*x = 2*rho*x(-1) + 2*e + 0*y*u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
