// The three-equation model of Lubik and Schorfheide (2004), with priors modelled on theirs.
// Inside the model, inflation and the policy rate are in percent a quarter, less their means.

var
    x     (long_name='output gap')
    pi    (long_name='inflation')
    r     (long_name='policy rate')
    pi_q  (long_name='quarterly inflation')
    r_q   (long_name='quarterly policy rate')
    g     (long_name='demand')
    z     (long_name='supply');

varexo
    e_r   (long_name='monetary policy')
    e_g   (long_name='demand')
    e_z   (long_name='supply');

parameters
    psi_pi  (long_name='policy rule, inflation')
    psi_x   (long_name='policy rule, output gap')
    rho_r   (long_name='policy rule, smoothing')
    pi_star (long_name='steady-state inflation')
    r_star  (long_name='steady-state real rate')
    kappa   (long_name='slope of the Phillips curve')
    sigma   (long_name='risk aversion')
    rho_g   (long_name='persistence, demand')
    rho_z   (long_name='persistence, supply');

psi_pi = 1.5;  psi_x = 0.25;  rho_r = 0.5;  pi_star = 4;  r_star = 2;
kappa = 0.5;   sigma = 2;     rho_g = 0.7;  rho_z = 0.7;

model(linear);
    # beta = (1 + r_star/100)^(-1/4);
    x = x(+1) - (r_q - pi_q(+1))/sigma + g;
    pi_q = beta*pi_q(+1) + kappa*(x - z);
    r_q = rho_r*r_q(-1) + (1 - rho_r)*(psi_pi*pi_q + psi_x*(x - z)) + e_r;
    g = rho_g*g(-1) + e_g;
    z = rho_z*z(-1) + e_z;
    pi = pi_star + 4*pi_q;
    r = pi_star + r_star + 4*r_q;
end;

steady_state_model;
    pi = pi_star;
    r = pi_star + r_star;
end;

shocks;
    var e_r; stderr 0.31;
    var e_g; stderr 0.38;
    var e_z; stderr 1;
end;

estimated_params;
    psi_pi,        gamma_pdf,     1.1, 0.5;
    psi_x,         gamma_pdf,     0.25, 0.15;
    rho_r,         beta_pdf,      0.5, 0.2;
    pi_star,       gamma_pdf,     4, 2;
    r_star,        gamma_pdf,     2, 1;
    kappa,         gamma_pdf,     0.5, 0.2;
    sigma,         gamma_pdf,     2, 0.5;
    rho_g,         beta_pdf,      0.7, 0.1;
    rho_z,         beta_pdf,      0.7, 0.1;
    stderr e_r,    inv_gamma_pdf, 0.31, 0.16;
    stderr e_g,    inv_gamma_pdf, 0.38, 0.2;
    stderr e_z,    inv_gamma_pdf, 1, 0.52;
    corr e_g, e_z, normal_pdf,    0, 0.4;
end;

varobs x pi r;

estimation(datafile='us_data.csv') x pi r;
