// indeterminate (it has many stable solutions).\n  It has 0 root(s) outside the unit circle, and needs 1.\n  Moduli of the roots nearest one: 0.8, 0.9.\n  Forward-looking variables: y.
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 1.25;
model;
    x = rho*x(-1) + e;
    y = beta*y(+1) + x + u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
