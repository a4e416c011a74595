// Smets-Wouters with a Bernanke-Gertler-Gilchrist financial accelerator, after Petrova (2016),
// chapter 4 and appendix 7.3, completed as docs/financial-frictions.md describes.
// Variables are percent deviations from a deterministic growth path; rates are per quarter.
@#ifndef stochastic_trend
    @#define stochastic_trend = 0
@#endif
@#if stochastic_trend
// In this variant they are deviations from labour-augmenting productivity instead, which has a unit
// root: e_a is its growth. Fixed costs, spending and entrepreneurs' endowments grow with it.
@#endif
// The file uses root(), which Dynare does not have. Estimated parameters start at their prior means.

var
    y         (long_name='output')
    c         (long_name='consumption')
    i         (long_name='investment')
    k         (long_name='capital')
    ks        (long_name='capital services')
    z         (long_name='utilisation')
    q         (long_name='price of capital')
    rk        (long_name='rental rate')
    l         (long_name='hours')
    w         (long_name='real wage')
    infl      (long_name='inflation')
    r         (long_name='policy rate')
    mup       (long_name='price mark-up')
    muw       (long_name='wage mark-up')
    Rk        (long_name='nominal return on capital')
    n         (long_name='net worth')
    spr       (long_name='expected spread')
    // The economy with flexible prices and wages and no friction; rr_f is its real rate.
    y_f c_f i_f k_f ks_f z_f q_f rk_f l_f w_f rr_f
    // Disturbances
    e_a e_b e_g e_i e_r e_p e_w e_om
    dy_obs    (long_name='output growth')
    dc_obs    (long_name='consumption growth')
    di_obs    (long_name='investment growth')
    dw_obs    (long_name='real wage growth')
    l_obs     (long_name='observed hours')
    infl_obs  (long_name='observed inflation')
    r_obs     (long_name='observed policy rate')
    spr_obs   (long_name='observed spread');

varexo
    eta_a     (long_name='productivity')
    eta_b     (long_name='risk premium')
    eta_g     (long_name='spending')
    eta_i     (long_name='investment')
    eta_r     (long_name='monetary policy')
    eta_p     (long_name='price mark-up')
    eta_w     (long_name='wage mark-up')
    eta_om    (long_name='financial friction');

parameters
    phi       (long_name='investment adjustment cost')
    sigma_c   (long_name='risk aversion')
    lam       (long_name='habit')
    xi_w      (long_name='Calvo, wages')
    sigma_l   (long_name='inverse Frisch elasticity')
    xi_p      (long_name='Calvo, prices')
    iota_w    (long_name='wage indexation')
    iota_p    (long_name='price indexation')
    psi       (long_name='utilisation cost')
    Phi       (long_name='fixed cost')
    r_pi      (long_name='rule: inflation')
    rho       (long_name='rule: smoothing')
    r_y       (long_name='rule: output gap')
    r_dy      (long_name='rule: change in the gap')
    beta_pct  (long_name='discount rate')
    pi_pct    (long_name='steady-state inflation')
    l_bar     (long_name='mean of observed hours')
    gamma_pct (long_name='trend growth')
    alpha     (long_name='capital share')
    SP        (long_name='steady-state spread')
    zeta_spb  (long_name='spread elasticity')
    rho_a     (long_name='persistence, productivity')
    rho_b     (long_name='persistence, risk premium')
    rho_g     (long_name='persistence, spending')
    rho_w     (long_name='persistence, wage mark-up')
    rho_om    (long_name='persistence, financial friction')
    rho_i     (long_name='persistence, investment')
    rho_r     (long_name='persistence, monetary policy')
    rho_p     (long_name='persistence, price mark-up')
    mu_p      (long_name='MA term, price mark-up')
    mu_w      (long_name='MA term, wage mark-up')
    rho_ga    (long_name='productivity in spending')
    delta g_y Phi_w kim_p kim_w F_ann surv;

// The thesis gives none of these. They are those of Smets and Wouters (2007), and for the annual
// default probability and the survival rate, of the New York Fed's model.
delta = 0.025;
g_y = 0.18;
Phi_w = 1.5;
kim_p = 10;
kim_w = 10;
F_ann = 0.03;
surv = 0.99;

model(linear);
    # gam = 1 + gamma_pct/100;
    # beta = 1/(1 + beta_pct/100);
    # bg = beta*gam^(1 - sigma_c);
    # hb = lam/gam;
    # RR = gam^sigma_c/beta;
    # S = (1 + SP/100)^(1/4);
    # rk_ss = S*RR - (1 - delta);
    # k_y = alpha/rk_ss;
    # i_y = (gam - 1 + delta)*k_y;
    // exp(log(x)) has no value unless x is positive, so it rules other points out.
    # c_y = exp(log(1 - g_y - i_y));
    # wl_c = (1 - alpha)/(Phi_w*c_y);
    # c_r = (1 - hb)/((1 + hb)*sigma_c);
    # c_l = (sigma_c - 1)*wl_c/((1 + hb)*sigma_c);
    # adj = (1 + bg)*gam^2*phi;
    # dk = (1 - delta)/gam;
    # wq = (1 - delta)/(rk_ss + 1 - delta);
    # kap_p = (1 - bg*xi_p)*(1 - xi_p)/(xi_p*((Phi - 1)*kim_p + 1));
    # kap_w = (1 - bg*xi_w)*(1 - xi_w)/(xi_w*((Phi_w - 1)*kim_w + 1));
    # Fq = 1 - (1 - F_ann)^(1/4);
    # zd = norminv(Fq);
    # haz = normpdf(zd)/(1 - Fq);

    // The debt contract. s_om, the s.d. of an entrepreneur's log return, is the value at which the
    // spread's elasticity to leverage equals zeta_spb.
    # om = exp(s_om*zd - s_om^2/2);
    # G = normcdf(zd - s_om);
    # Gm = om*(1 - Fq) + G;
    # h = haz/s_om;
    # mon = (1 - 1/S)/(G + (1 - Gm)*h);
    # B = Gm - mon*G;
    # nk = 1 - S*B;
    # G_z = om*normpdf(zd);
    # B_z = s_om*om*(1 - Fq) - mon*G_z;
    # H_z = (1 - Gm)*h*(haz - zd);
    # D = B_z + mon*(1 - nk)*H_z;
    # s_om = root(nk*mon*H_z/D - zeta_spb, 0.0001, 3);
    # Gm_s = (zd - s_om)*om*(1 - Fq) - G_z;
    # B_s = Gm_s + mon*G_z;
    # H_s = -G_z - Gm_s*h - (1 - Gm)*h/s_om;
    // At the root, monitoring must cost less than all the assets, and nk must exceed 0.001.
    # admissible = (1 - mon)/exp(log(1 - mon));
    # A = admissible*surv/(bg*(0.001 + exp(log(nk - 0.001))));
    # M = mon*G_z*B/B_z;
    # zeta_sps = s_om*S*mon*(H_s*B_z - H_z*B_s)/D;
    # zeta_nRk = A*S*(1 - mon*G + M);
    # zeta_nR = A*(1 - nk + S*M);
    # zeta_nq = A*(S*(1 - mon*G) - S*M*nk/(1 - nk) - 1);
    # zeta_nn = A*nk*(1 + S*M/(1 - nk));
    # zeta_ns = -A*S*mon*s_om*G_z*(1 + B_s/B_z);

    // Sticky prices and wages
    y = c_y*c + i_y*i + rk_ss*k_y*z + e_g;
@#if stochastic_trend
    c = (hb*(c(-1) - e_a) + c(+1) + e_a(+1))/(1 + hb) + c_l*(l - l(+1))
        - c_r*(r - infl(+1) + e_b);
    i = (i(-1) - e_a + bg*(i(+1) + e_a(+1)))/(1 + bg) + q/adj + e_i;
    y = Phi*(alpha*ks + (1 - alpha)*l);
    ks = k(-1) - e_a + z;
    z = (1 - psi)/psi*rk;
    k = dk*(k(-1) - e_a) + (1 - dk)*(i + adj*e_i);
    mup = alpha*(ks - l) - w;
    infl = (iota_p*infl(-1) + bg*infl(+1) - kap_p*mup)/(1 + bg*iota_p) + e_p;
    rk = w + l - ks;
    muw = w - sigma_l*l - (c - hb*(c(-1) - e_a))/(1 - hb);
    w = (w(-1) - e_a + bg*(w(+1) + e_a(+1) + infl(+1)) - (1 + bg*iota_w)*infl
        + iota_w*infl(-1) - kap_w*muw)/(1 + bg) + e_w;
@#else
    c = (hb*c(-1) + c(+1))/(1 + hb) + c_l*(l - l(+1)) - c_r*(r - infl(+1) + e_b);
    i = (i(-1) + bg*i(+1))/(1 + bg) + q/adj + e_i;
    y = Phi*(alpha*ks + (1 - alpha)*l + e_a);
    ks = k(-1) + z;
    z = (1 - psi)/psi*rk;
    k = dk*k(-1) + (1 - dk)*(i + adj*e_i);
    mup = alpha*(ks - l) + e_a - w;
    infl = (iota_p*infl(-1) + bg*infl(+1) - kap_p*mup)/(1 + bg*iota_p) + e_p;
    rk = w + l - ks;
    muw = w - sigma_l*l - (c - hb*c(-1))/(1 - hb);
    w = (w(-1) + bg*(w(+1) + infl(+1)) - (1 + bg*iota_w)*infl + iota_w*infl(-1)
        - kap_w*muw)/(1 + bg) + e_w;
@#endif
    r = rho*r(-1) + (1 - rho)*(r_pi*infl + r_y*(y - y_f)) + r_dy*(y - y_f - y(-1)
        + y_f(-1)) + e_r;

    // The financial block
    spr = Rk(+1) - r;
    spr = e_b + zeta_spb*(q + k - n) + e_om;
    Rk - infl = (1 - wq)*rk + wq*q - q(-1);
@#if stochastic_trend
    n = zeta_nRk*(Rk - infl) - zeta_nR*(r(-1) - infl) + zeta_nq*(q(-1) + k(-1) - e_a)
        + zeta_nn*(n(-1) - e_a) - zeta_ns/zeta_sps*e_om(-1);
@#else
    n = zeta_nRk*(Rk - infl) - zeta_nR*(r(-1) - infl) + zeta_nq*(q(-1) + k(-1))
        + zeta_nn*n(-1) - zeta_ns/zeta_sps*e_om(-1);
@#endif

    // Flexible prices and wages
    y_f = c_y*c_f + i_y*i_f + rk_ss*k_y*z_f + e_g;
@#if stochastic_trend
    c_f = (hb*(c_f(-1) - e_a) + c_f(+1) + e_a(+1))/(1 + hb) + c_l*(l_f - l_f(+1))
        - c_r*(rr_f + e_b);
    i_f = (i_f(-1) - e_a + bg*(i_f(+1) + e_a(+1)))/(1 + bg) + q_f/adj + e_i;
    y_f = Phi*(alpha*ks_f + (1 - alpha)*l_f);
    ks_f = k_f(-1) - e_a + z_f;
    z_f = (1 - psi)/psi*rk_f;
    k_f = dk*(k_f(-1) - e_a) + (1 - dk)*(i_f + adj*e_i);
    w_f = alpha*(ks_f - l_f);
    rk_f = w_f + l_f - ks_f;
    w_f = sigma_l*l_f + (c_f - hb*(c_f(-1) - e_a))/(1 - hb);
@#else
    c_f = (hb*c_f(-1) + c_f(+1))/(1 + hb) + c_l*(l_f - l_f(+1)) - c_r*(rr_f + e_b);
    i_f = (i_f(-1) + bg*i_f(+1))/(1 + bg) + q_f/adj + e_i;
    y_f = Phi*(alpha*ks_f + (1 - alpha)*l_f + e_a);
    ks_f = k_f(-1) + z_f;
    z_f = (1 - psi)/psi*rk_f;
    k_f = dk*k_f(-1) + (1 - dk)*(i_f + adj*e_i);
    w_f = alpha*(ks_f - l_f) + e_a;
    rk_f = w_f + l_f - ks_f;
    w_f = sigma_l*l_f + (c_f - hb*c_f(-1))/(1 - hb);
@#endif
    q_f = (1 - wq)*rk_f(+1) + wq*q_f(+1) - (rr_f + e_b);

    // Disturbances
    e_a = rho_a*e_a(-1) + eta_a;
    e_b = rho_b*e_b(-1) + eta_b;
    e_g = rho_g*e_g(-1) + eta_g + rho_ga*eta_a;
    e_i = rho_i*e_i(-1) + eta_i;
    e_r = rho_r*e_r(-1) + eta_r;
    e_p = rho_p*e_p(-1) + eta_p - mu_p*eta_p(-1);
    e_w = rho_w*e_w(-1) + eta_w - mu_w*eta_w(-1);
    e_om = rho_om*e_om(-1) + eta_om;

    // Observables
@#if stochastic_trend
    dy_obs = gamma_pct + y - y(-1) + e_a;
    dc_obs = gamma_pct + c - c(-1) + e_a;
    di_obs = gamma_pct + i - i(-1) + e_a;
    dw_obs = gamma_pct + w - w(-1) + e_a;
@#else
    dy_obs = gamma_pct + y - y(-1);
    dc_obs = gamma_pct + c - c(-1);
    di_obs = gamma_pct + i - i(-1);
    dw_obs = gamma_pct + w - w(-1);
@#endif
    l_obs = l_bar + l;
    infl_obs = pi_pct + infl;
    r_obs = 100*(RR*(1 + pi_pct/100) - 1) + r;
    spr_obs = 100*log(S) + spr;
end;

// Every other variable is zero in the steady state.
steady_state_model;
    dy_obs = gamma_pct;
    dc_obs = gamma_pct;
    di_obs = gamma_pct;
    dw_obs = gamma_pct;
    l_obs = l_bar;
    infl_obs = pi_pct;
    r_obs = 100*((1 + pi_pct/100)*(1 + gamma_pct/100)^sigma_c*(1 + beta_pct/100) - 1);
    spr_obs = 25*log(1 + SP/100);
end;

varobs dy_obs dc_obs di_obs dw_obs l_obs infl_obs r_obs spr_obs;

// The priors are the thesis's Tables 28 and 29. It gives no bounds; these are assumed.
// name, [initial value, lower and upper bound,] prior shape, mean, standard deviation
estimated_params;
    phi,           4, 0, inf, normal_pdf, 4, 1.5;
    sigma_c,       1.5, 0, inf, normal_pdf, 1.5, 0.37;
    lam,           beta_pdf, 0.7, 0.1;
    xi_w,          beta_pdf, 0.5, 0.1;
    sigma_l,       2, 0, inf, normal_pdf, 2, 0.75;
    xi_p,          beta_pdf, 0.5, 0.1;
    iota_w,        beta_pdf, 0.5, 0.15;
    iota_p,        beta_pdf, 0.5, 0.15;
    psi,           beta_pdf, 0.5, 0.2;
    Phi,           1.25, 1, inf, normal_pdf, 1.25, 0.12;
    r_pi,          normal_pdf, 1.5, 0.25;
    rho,           beta_pdf, 0.75, 0.1;
    r_y,           normal_pdf, 0.12, 0.05;
    r_dy,          normal_pdf, 0.12, 0.05;
    beta_pct,      gamma_pdf, 0.25, 0.1;
    pi_pct,        gamma_pdf, 0.62, 0.1;
    l_bar,         normal_pdf, 0, 2;
    gamma_pct,     normal_pdf, 0.4, 0.1;
    alpha,         0.3, 0, inf, normal_pdf, 0.3, 0.05;
    SP,            gamma_pdf, 2, 0.3;
    zeta_spb,      beta_pdf, 0.05, 0.015;
    stderr eta_a,  inv_gamma_pdf, 0.1, 2;
    stderr eta_b,  inv_gamma_pdf, 0.1, 2;
    stderr eta_g,  inv_gamma_pdf, 0.1, 2;
    stderr eta_i,  inv_gamma_pdf, 0.1, 2;
    stderr eta_r,  inv_gamma_pdf, 0.1, 2;
    stderr eta_p,  inv_gamma_pdf, 0.1, 2;
    stderr eta_w,  inv_gamma_pdf, 0.1, 2;
    stderr eta_om, inv_gamma_pdf, 0.1, 2;
    rho_a,         beta_pdf, 0.5, 0.2;
    rho_b,         beta_pdf, 0.5, 0.2;
    rho_g,         beta_pdf, 0.5, 0.2;
    rho_w,         beta_pdf, 0.5, 0.2;
    rho_om,        beta_pdf, 0.5, 0.2;
    rho_i,         beta_pdf, 0.3, 0.2;
    rho_r,         beta_pdf, 0.3, 0.2;
    rho_p,         beta_pdf, 0.3, 0.2;
    mu_p,          beta_pdf, 0.5, 0.2;
    mu_w,          beta_pdf, 0.5, 0.2;
    rho_ga,        normal_pdf, 0.5, 0.2;
end;
