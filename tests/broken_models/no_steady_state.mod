// equation 1 'drift' (no_steady_state.mod, line 8): -1
var y x;
varexo e u;
parameters rho beta;
rho = 0.9;
beta = 0.5;
model;
    [name='drift'] x = x(-1) + 1 + e;
    y = beta*y(+1) + x + u;
end;
shocks;
    var e; stderr 1;
    var u; stderr 1;
end;
