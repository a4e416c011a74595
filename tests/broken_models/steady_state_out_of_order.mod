// line 16, column 5: 'x' is used here before steady_state_model sets it
var y x;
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
steady_state_model;
    y = 2*x;
    x = 0;
end;
