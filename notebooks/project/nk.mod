// A hybrid New Keynesian model: an IS curve, a Phillips curve and a Taylor rule.
// All variables are in percent, and inflation and the policy rate are at annual rates.

var
    x     (long_name='output gap')
    pi    (long_name='inflation')
    r     (long_name='policy rate')
    g     (long_name='demand')
    u     (long_name='cost push');

varexo
    e_g   (long_name='demand')
    e_u   (long_name='cost push')
    e_r   (long_name='monetary policy');

parameters
    psi_pi  (long_name='policy rule, inflation')
    psi_x   (long_name='policy rule, output gap')
    rho_r   (long_name='policy rule, smoothing')
    pi_star (long_name='steady-state inflation')
    r_star  (long_name='steady-state real rate')
    kappa   (long_name='slope of the Phillips curve')
    rho_g   (long_name='persistence, demand')
    rho_u   (long_name='persistence, cost push')
    beta    (long_name='discount factor')
    sigma   (long_name='risk aversion')
    h       (long_name='habit')
    iota    (long_name='indexation');

psi_pi = 1.5;  psi_x = 0.5;  rho_r = 0.7;  pi_star = 4;  r_star = 2;  kappa = 0.1;
rho_g = 0.6;   rho_u = 0.4;  beta = 0.99;  sigma = 2;    h = 0.7;     iota = 0.5;

model(linear);
    x = (x(+1) + h*x(-1))/(1 + h) - (1 - h)/(sigma*(1 + h))*(r - pi(+1) - r_star)/4 + g;
    pi - pi_star = (beta*(pi(+1) - pi_star) + iota*(pi(-1) - pi_star))/(1 + beta*iota) + kappa*x + u;
    r = rho_r*r(-1) + (1 - rho_r)*(r_star + pi_star + psi_pi*(pi - pi_star) + psi_x*x) + e_r;
    g = rho_g*g(-1) + e_g;
    u = rho_u*u(-1) + e_u;
end;

steady_state_model;
    pi = pi_star;
    r = pi_star + r_star;
end;

shocks;
    var e_g; stderr 0.3;
    var e_u; stderr 0.8;
    var e_r; stderr 0.8;
end;

estimated_params;
    psi_pi,     gamma_pdf,     1.5, 0.25, 1;
    psi_x,      gamma_pdf,     0.5, 0.25;
    rho_r,      beta_pdf,      0.7, 0.15;
    pi_star,    gamma_pdf,     4, 2;
    r_star,     normal_pdf,    2, 1;
    kappa,      gamma_pdf,     0.1, 0.05;
    rho_g,      beta_pdf,      0.6, 0.15;
    rho_u,      beta_pdf,      0.4, 0.15;
    stderr e_g, inv_gamma_pdf, 0.3, 2;
    stderr e_u, inv_gamma_pdf, 0.8, 2;
    stderr e_r, inv_gamma_pdf, 0.8, 2;
end;

varobs x pi r;

estimation(datafile='us_data.csv', mode_compute=4, mh_replic=100000, mh_jscale=0.5, bayesian_irf) x pi r;
