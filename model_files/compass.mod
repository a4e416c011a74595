// A COMPASS-type model of the UK economy, after Petrova (2016), chapter 5 and appendix 7.4.
//
// THIS IS A RECONSTRUCTION, NOT THE BANK OF ENGLAND'S MODEL. The thesis prints about a quarter of
// the equations and one calibrated value. The rest is standard theory, and values marked ASSUMED,
// which were checked against no source. See docs/compass.md.
//
// Variables are percent deviations from the balanced growth path; rates are per quarter.
// Estimated parameters start at their prior means.

var
    c         (long_name='consumption')
    co        (long_name='consumption of optimisers')
    i         (long_name='business investment')
    io        (long_name='other investment')
    g         (long_name='government spending')
    x         (long_name='exports')
    m         (long_name='imports')
    z         (long_name='final output')
    v         (long_name='value added')
    l         (long_name='hours')
    k         (long_name='capital')
    w         (long_name='real wage')
    rk        (long_name='rental rate')
    tq        (long_name='value of capital')
    q         (long_name='real exchange rate')
    r         (long_name='policy rate')
    ygap      (long_name='output gap')
    piz       (long_name='inflation')
    gz        (long_name='productivity growth')
    zw        (long_name='world output')
    // Marginal costs, relative prices and their inflation rates. A rise in q is an appreciation.
    mcz mcv pv pm px pxw piv pim pix piw
    // Disturbances
    e_B e_BF e_I e_L e_M e_kF
    // The economy with flexible prices and wages; rr_f is its real rate.
    c_f co_f i_f x_f m_f z_f v_f l_f k_f w_f rk_f tq_f q_f pv_f pm_f px_f rr_f
    dlngdpkp  (long_name='GDP growth')
    dlnckp    (long_name='consumption growth')
    dlnikkp   (long_name='business investment growth')
    dlngonskp (long_name='government spending growth')
    dlnxkp    (long_name='export growth')
    dlnmkp    (long_name='import growth')
    dlnpxdef  (long_name='export price inflation')
    dlnpmdef  (long_name='import price inflation')
    dlnawe    (long_name='wage inflation')
    dlncpisa  (long_name='CPI inflation')
    robs      (long_name='Bank Rate')
    dlneer    (long_name='sterling appreciation')
    dlnhrs    (long_name='hours growth')
    dlnyf     (long_name='world output growth')
    dlnpxfdef (long_name='world export price inflation');

varexo
    eta_B     (long_name='risk premium')
    eta_I     (long_name='investment adjustment')
    eta_G     (long_name='government spending')
    eta_IO    (long_name='other investment')
    eta_kF    (long_name='export preference')
    eta_M     (long_name='import preference')
    eta_LAP   (long_name='productivity growth')
    eta_L     (long_name='labour supply')
    eta_R     (long_name='monetary policy')
    eta_BF    (long_name='uncovered interest parity')
    eta_muZ   (long_name='final output mark-up')
    eta_muW   (long_name='wage mark-up')
    eta_muM   (long_name='import mark-up')
    eta_muX   (long_name='export mark-up')
    eta_PXF   (long_name='world export price')
    eta_ZF    (long_name='world output');

parameters
    theta_R   (long_name='policy rule, smoothing')
    theta_Pi  (long_name='policy rule, inflation')
    theta_Y   (long_name='policy rule, output gap')
    phi_Z     (long_name='adjustment cost, final output')
    phi_V     (long_name='adjustment cost, value added')
    phi_M     (long_name='adjustment cost, imports')
    phi_X     (long_name='adjustment cost, exports')
    phi_W     (long_name='adjustment cost, wages')
    xi_Z      (long_name='indexation, final output')
    xi_V      (long_name='indexation, value added')
    xi_M      (long_name='indexation, imports')
    xi_X      (long_name='indexation, exports')
    xi_W      (long_name='indexation, wages')
    psi_C     (long_name='habit')
    psi_I     (long_name='investment adjustment cost')
    eps_C     (long_name='risk aversion')
    eps_L     (long_name='inverse Frisch elasticity')
    eps_F     (long_name='price elasticity of exports')
    omega_o   (long_name='share of optimisers')
    rho_B     (long_name='persistence, risk premium')
    rho_I     (long_name='persistence, investment adjustment')
    rho_IO    (long_name='persistence, other investment')
    rho_kF    (long_name='persistence, export preference')
    rho_M     (long_name='persistence, import preference')
    rho_L     (long_name='persistence, labour supply')
    rho_BF    (long_name='persistence, uncovered interest parity')
    rho_G     (long_name='persistence, government spending')
    rho_PXF   (long_name='persistence, world export price')
    rho_ZF    (long_name='persistence, world output')
    Gam_Z Pi_star Gam_H Gam_I Gam_G Gam_X beta delta eps_beta alpha_V s_L s_I s_G s_IO;

// Trends are gross quarterly rates.
Gam_Z = 1.007;    // growth of final output per head; from the thesis
Pi_star = 1.005;  // inflation target; from the thesis's 2% a year
Gam_H = 1.0015;   // ASSUMED: population growth
Gam_I = 1.0035;   // ASSUMED: further trend in business investment
Gam_G = 0.995;    // ASSUMED: further trend in government spending
Gam_X = 1.0025;   // ASSUMED: further trend in trade
beta = 0.998;     // ASSUMED: discount factor
delta = 0.013;    // depreciation; from Millard (2011), another UK model
eps_beta = 0.01;  // ASSUMED: elasticity of the discount factor to consumption
alpha_V = 0.78;   // ASSUMED: value added over final output
s_L = 0.68;       // ASSUMED: labour income over value added
s_I = 0.085;      // ASSUMED: business investment over final output
s_G = 0.155;      // ASSUMED: government spending over final output
s_IO = 0.04;      // ASSUMED: other investment over final output

model(linear);
    # bH = beta*Gam_H;
    # Gam_K = Gam_H*Gam_Z*Gam_I;
    # R_ss = Pi_star*Gam_Z/beta;
    # rk_ss = Gam_Z*Gam_I/beta - (1 - delta);
    # wq = (1 - delta)/(rk_ss + 1 - delta);
    # dk = (1 - delta)/Gam_K;
    # s_X = 1 - alpha_V;  // ASSUMED: balanced trade
    # s_C = 1 - s_I - s_G - s_IO - s_X;
    # s_K = rk_ss*s_I/(alpha_V*(Gam_K - 1 + delta));
    # alpha_L = s_L/(s_L + s_K);
    # wl_c = s_L*alpha_V/s_C;
    # Dc = 1 + psi_C + eps_beta*(1 - psi_C)/eps_C;

    // Households
    co = (co(+1) + psi_C*co(-1) - (1 - psi_C)/eps_C*(r - piz(+1) + e_B - gz(+1)))/Dc;
    c = omega_o*co + (1 - omega_o)*wl_c*(w + l);
    i = (bH*(i(+1) + gz(+1)) + i(-1) - gz + (tq/psi_I + e_I)/Gam_K^2)/(1 + bH);
    tq = wq*tq(+1) + (1 - wq)*rk(+1) - (r - piz(+1) + e_B);
    k = dk*(k(-1) - gz) + (1 - dk)*i;
    q = q(+1) + r - piz(+1) - e_BF;
    piw = ((e_L + eps_L*l + eps_C*(co - psi_C*co(-1))/(1 - psi_C) - w)/phi_W
        + xi_W*piw(-1) + bH*piw(+1))/(1 + bH*xi_W) + eta_muW;
    piw = w - w(-1) + piz + gz;

    // Value added
    v = (1 - alpha_L)*(k(-1) - gz) + alpha_L*l;
    rk = w + l - (k(-1) - gz);
    mcv = alpha_L*w + (1 - alpha_L)*rk - pv;
    piv = (mcv/phi_V + xi_V*piv(-1) + bH*piv(+1))/(1 + bH*xi_V);
    piv = pv - pv(-1) + piz;

    // Final output. ASSUMED: the sign and scale of e_M.
    z = alpha_V*v + (1 - alpha_V)*m;
    mcz = alpha_V*pv + (1 - alpha_V)*pm;
    m = z + mcz - pm + e_M;
    piz = (mcz/phi_Z + xi_Z*piz(-1) + bH*piz(+1))/(1 + bH*xi_Z) + eta_muZ;
    z = s_C*c + s_I*i + s_G*g + s_IO*io + s_X*x;

    // Trade: imports are priced in sterling, and exports in foreign currency.
    pim = ((pxw - q - pm)/phi_M + xi_M*pim(-1) + bH*pim(+1))/(1 + bH*xi_M) + eta_muM;
    pim = pm - pm(-1) + piz;
    pix = ((q - px)/phi_X + xi_X*pix(-1) + bH*pix(+1))/(1 + bH*xi_X) + eta_muX;
    pix = px - px(-1);
    x = zw + e_kF - eps_F*(px - pxw);

    // Monetary policy. ASSUMED: the definition of the gap.
    r = theta_R*r(-1) + (1 - theta_R)*(theta_Pi*(piz + piz(-1) + piz(-2) + piz(-3))/4
        + theta_Y*ygap) + eta_R;
    ygap = v - v_f;

    // Flexible prices and wages
    co_f = (co_f(+1) + psi_C*co_f(-1) - (1 - psi_C)/eps_C*(rr_f + e_B - gz(+1)))/Dc;
    c_f = omega_o*co_f + (1 - omega_o)*wl_c*(w_f + l_f);
    i_f = (bH*(i_f(+1) + gz(+1)) + i_f(-1) - gz + (tq_f/psi_I + e_I)/Gam_K^2)/(1 + bH);
    tq_f = wq*tq_f(+1) + (1 - wq)*rk_f(+1) - (rr_f + e_B);
    k_f = dk*(k_f(-1) - gz) + (1 - dk)*i_f;
    q_f = q_f(+1) + rr_f - e_BF;
    w_f = e_L + eps_L*l_f + eps_C*(co_f - psi_C*co_f(-1))/(1 - psi_C);
    v_f = (1 - alpha_L)*(k_f(-1) - gz) + alpha_L*l_f;
    rk_f = w_f + l_f - (k_f(-1) - gz);
    pv_f = alpha_L*w_f + (1 - alpha_L)*rk_f;
    z_f = alpha_V*v_f + (1 - alpha_V)*m_f;
    0 = alpha_V*pv_f + (1 - alpha_V)*pm_f;
    m_f = z_f - pm_f + e_M;
    z_f = s_C*c_f + s_I*i_f + s_G*g + s_IO*io + s_X*x_f;
    pm_f = pxw - q_f;
    px_f = q_f;
    x_f = zw + e_kF - eps_F*(px_f - pxw);

    // Disturbances. ASSUMED: their forms, apart from g, zw and pxw, and the scaling by which a
    // shock's stderr is its process's unconditional s.d.
    gz = eta_LAP;
    g = rho_G*g(-1) - gz + sqrt(1 - rho_G^2)*eta_G;
    io = rho_IO*io(-1) - gz + sqrt(1 - rho_IO^2)*eta_IO;
    zw = rho_ZF*zw(-1) - gz + sqrt(1 - rho_ZF^2)*eta_ZF;
    pxw = rho_PXF*pxw(-1) + sqrt(1 - rho_PXF^2)*eta_PXF;
    e_B = rho_B*e_B(-1) + sqrt(1 - rho_B^2)*eta_B;
    e_I = rho_I*e_I(-1) + sqrt(1 - rho_I^2)*eta_I;
    e_M = rho_M*e_M(-1) + sqrt(1 - rho_M^2)*eta_M;
    e_kF = rho_kF*e_kF(-1) + sqrt(1 - rho_kF^2)*eta_kF;
    e_L = rho_L*e_L(-1) + sqrt(1 - rho_L^2)*eta_L;
    e_BF = rho_BF*e_BF(-1) + sqrt(1 - rho_BF^2)*eta_BF;

    // Observables. Seven have measurement errors, whose sizes are estimated below.
    dlngdpkp = v - v(-1) + gz + 100*log(Gam_Z*Gam_H*Gam_X^(-(1 - alpha_V)/alpha_V));
    dlnckp = c - c(-1) + gz + 100*log(Gam_Z*Gam_H);
    dlnikkp = i - i(-1) + gz + 100*log(Gam_Z*Gam_H*Gam_I);
    dlngonskp = g - g(-1) + gz + 100*log(Gam_Z*Gam_H*Gam_G);
    dlnxkp = x - x(-1) + gz + 100*log(Gam_Z*Gam_H*Gam_X);
    dlnmkp = m - m(-1) + gz + 100*log(Gam_Z*Gam_H*Gam_X);
    dlnpxdef = px - px(-1) - (q - q(-1)) + piz + 100*log(Pi_star/Gam_X);
    dlnpmdef = pim + 100*log(Pi_star/Gam_X);
    dlnawe = w - w(-1) + gz + piz + 100*log(Gam_Z*Pi_star);
    dlncpisa = piz + 100*log(Pi_star);
    robs = r + 100*log(R_ss);
    dlneer = q - q(-1) - piz;
    dlnhrs = l - l(-1) + 100*log(Gam_H);
    dlnyf = zw - zw(-1) + gz + 100*log(Gam_Z*Gam_H);
    dlnpxfdef = pxw - pxw(-1) + 100*log(Pi_star/Gam_X);
end;

// Every other variable is zero in the steady state.
steady_state_model;
    dlngdpkp = 100*log(Gam_Z*Gam_H*Gam_X^(-(1 - alpha_V)/alpha_V));
    dlnckp = 100*log(Gam_Z*Gam_H);
    dlnikkp = 100*log(Gam_Z*Gam_H*Gam_I);
    dlngonskp = 100*log(Gam_Z*Gam_H*Gam_G);
    dlnxkp = 100*log(Gam_Z*Gam_H*Gam_X);
    dlnmkp = 100*log(Gam_Z*Gam_H*Gam_X);
    dlnpxdef = 100*log(Pi_star/Gam_X);
    dlnpmdef = 100*log(Pi_star/Gam_X);
    dlnawe = 100*log(Gam_Z*Pi_star);
    dlncpisa = 100*log(Pi_star);
    robs = 100*log(Pi_star*Gam_Z/beta);
    dlnhrs = 100*log(Gam_H);
    dlnyf = 100*log(Gam_Z*Gam_H);
    dlnpxfdef = 100*log(Pi_star/Gam_X);
end;

varobs dlngdpkp dlnckp dlnikkp dlngonskp dlnxkp dlnmkp dlnpxdef dlnpmdef dlnawe dlncpisa robs
    dlneer dlnhrs dlnyf dlnpxfdef;

// The priors are the thesis's Tables 33 and 34: name, shape, mean, standard deviation.
estimated_params;
@#ifndef estimate_trend
    @#define estimate_trend = 0
@#endif
@#if estimate_trend
    // ASSUMED: the thesis prints none for it. This has the s.d. of Smets and Wouters's.
    Gam_Z,            normal_pdf, 1.007, 0.001;
@#endif
    theta_R,          beta_pdf, 0.8, 0.1;
    theta_Pi,         normal_pdf, 1.5, 0.25;
    theta_Y,          beta_pdf, 0.125, 0.075;
    phi_Z,            gamma_pdf, 7, 2;
    phi_V,            gamma_pdf, 7, 2;
    phi_M,            gamma_pdf, 10, 2;
    phi_X,            gamma_pdf, 10, 2;
    phi_W,            gamma_pdf, 14, 2;
    xi_Z,             beta_pdf, 0.25, 0.075;
    xi_V,             beta_pdf, 0.25, 0.075;
    xi_M,             beta_pdf, 0.25, 0.075;
    xi_X,             beta_pdf, 0.25, 0.075;
    xi_W,             beta_pdf, 0.25, 0.075;
    psi_C,            beta_pdf, 0.7, 0.15;
    psi_I,            gamma_pdf, 2, 0.4;
    eps_C,            gamma_pdf, 1.5, 0.2;
    eps_L,            gamma_pdf, 2, 0.3;
    eps_F,            gamma_pdf, 0.75, 0.1;
    omega_o,          beta_pdf, 0.7, 0.05;
    rho_B,            beta_pdf, 0.75, 0.1;
    rho_I,            beta_pdf, 0.75, 0.1;
    rho_IO,           beta_pdf, 0.75, 0.1;
    rho_kF,           beta_pdf, 0.75, 0.1;
    rho_M,            beta_pdf, 0.75, 0.1;
    rho_L,            beta_pdf, 0.75, 0.1;
    rho_BF,           beta_pdf, 0.75, 0.1;
    rho_G,            beta_pdf, 0.9, 0.05;
    rho_PXF,          beta_pdf, 0.9, 0.05;
    rho_ZF,           beta_pdf, 0.9, 0.05;
    stderr eta_B,     gamma_pdf, 0.5, 0.2;
    stderr eta_I,     gamma_pdf, 1.9, 0.2;
    stderr eta_G,     gamma_pdf, 3, 0.2;
    stderr eta_IO,    gamma_pdf, 14, 1;
    stderr eta_kF,    gamma_pdf, 2.2, 0.2;
    stderr eta_M,     gamma_pdf, 2.2, 0.2;
    stderr eta_LAP,   gamma_pdf, 0.35, 0.1;
    stderr eta_L,     gamma_pdf, 0.75, 0.2;
    stderr eta_R,     gamma_pdf, 0.1, 0.1;
    stderr eta_muZ,   gamma_pdf, 0.1, 0.1;
    stderr eta_BF,    gamma_pdf, 0.65, 0.2;
    stderr eta_muW,   gamma_pdf, 0.3, 0.1;
    stderr eta_muM,   gamma_pdf, 1.3, 0.2;
    stderr eta_muX,   gamma_pdf, 1.3, 0.2;
    stderr eta_PXF,   gamma_pdf, 1.6, 0.2;
    stderr eta_ZF,    gamma_pdf, 2.5, 0.2;
    stderr dlnikkp,   gamma_pdf, 0.35, 0.1;
    stderr dlnxkp,    gamma_pdf, 0.18, 0.055;
    stderr dlnmkp,    gamma_pdf, 0.18, 0.055;
    stderr dlnhrs,    gamma_pdf, 0.045, 0.013;
    stderr dlnawe,    gamma_pdf, 0.125, 0.0273;
    stderr dlnpmdef,  gamma_pdf, 0.34, 0.075;
    stderr dlnpxdef,  gamma_pdf, 0.34, 0.075;
end;
