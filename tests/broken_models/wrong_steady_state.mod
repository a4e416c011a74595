// equation 2 (wrong_steady_state.mod, line 9): 0.5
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
    x = 0;
    y = 1;
end;
