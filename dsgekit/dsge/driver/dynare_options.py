"""Dynare's options, commands and blocks, sorted by what they do to the posterior.

Whatever is not listed here is not taken to be harmless. docs/reference/dynare-options.md has the
same lists in words. An option is known by its name in a command, and by its field of `options_`.
"""

from dataclasses import dataclass

from dsgekit.dsge.language.source import Position


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _by_name(table: dict[str, str]) -> dict[str, str]:
    return {name: what for what, names in table.items() for name in names.split()}


@dataclass(frozen=True)
class Setting:
    """The value that an option was last given, as text, and where. A bare switch has no text."""

    text: str
    position: Position

    @property
    def is_on(self) -> bool:
        return self.text.lower() not in ("0", "false")


HONOURED = _words("""
    datafile xls_sheet xls_range first_obs nobs presample prefilter loglinear logdata lik_init
    kalman_algo diffuse_filter heteroskedastic_filter nocheck prior_trunc relative_irf
""")

# These change the posterior only at some values, or with some other option.
CONDITIONAL = _words("""
    order qz_criterium harvey_scale_factor hp_filter one_sided_hp_filter bandpass bandpass_filter
    kalman_tol diffuse_kalman_tol solve_tolf tolf dynatol
""")

# Switches for what dsgekit does not do, and what is estimated instead.
NOT_HONOURED = _by_name(
    {
        "DSGE-VARs are not supported; the plain model is estimated": "dsge_var",
        "the prior is not multiplied by the term in the data's variances": "endogenous_prior",
        "the restrictions are not applied": "prior_restrictions endogenous_prior_restrictions",
        "the first-order solution is filtered": "nonlinear_filter particle.status",
        "a constraint is filtered with given durations, and not by OccBin": "occbin",
        "the model is solved as it is written": "ramsey_policy discretionary_policy aces_solver",
        "agents are taken to have full information": "partial_information",
    }
)

_SEARCH_FOR_THE_MODE = """
    mode_compute mode_file optim optim_opt silent_optimizer cova_compute huge_number hessian gstep
    gradient_epsilon gradient_method analytic_derivation analytic_derivation_mode gmhmaxlik
    use_penalized_objective_for_hessian additional_optimizer_steps cmaes csminwel newrat saopt
    simplex simpsa solveopt particleswarm use_calibration_initialization
    recursive_estimation_restart initialize_estimated_parameters_with_the_prior_mode
    no_init_estimation_check_first_obs mode_check mode_check_neighbourhood_size
    mode_check_symmetric_plots mode_check_number_of_points
"""
_SAMPLER = """
    mh_replic mh_nblocks mh_nblck mh_drop mh_jscale mh_init_scale mh_init_scale_factor
    mh_tune_jscale mh_tune_guess mh_recover mh_mode mh_posterior_mode_estimation
    mcmc_jumping_covariance sub_draws posterior_max_subsample_draws load_mh_file
    load_results_after_load_mh use_mh_covariance_matrix mh_initialize_from_previous_mcmc
    mh_initialize_from_previous_mcmc_directory rwgmh mh_initialize_from_previous_mcmc_record
    mh_initialize_from_previous_mcmc_prior posterior_sampling_method posterior_sampler_options
    nodiagnostic convergence taper_steps geweke_interval raftery_lewis_diagnostics raftery_lewis_qrs
    brooks_gelman_plotrows mh_autocorrelation_function_size trace_plot_ma marginal_data_density
    prior_mc prior_draws sampling_draws dynarerandomstreams parallel parallel_info threads gpu
"""
_RESULTS = """
    conf_sig mh_conf_sig bayesian_irf irf irf_shocks irf_plot_threshold irf_opt impulse_responses
    moments_varendo bayesian_th_moments contemporaneous_correlation no_posterior_kernel_density
    conditional_variance_decomposition conditional_variance_decomposition_dates estimation ar nk
    filtered_vars smoother smoother_redux forecast forecasts filter_covariance filter_step_ahead
    filter_decomposition updated_covariance smoothed_state_uncertainty selected_variables_only
    consider_all_endogenous consider_all_endogenous_and_auxiliary consider_only_observed
    endo_vars_for_moment_computations_in_estimation prior_analysis_endo_var_list prior_interval
    number_of_grid_points_for_kde parameter_set shock_decomp plot_shock_decomp use_shock_groups
    initial_condition_decomp conditional_forecast periods drop replic simul_replic pruning nocorr
    nodecomposition nofunctions nomoments spectral_density spectraldensity hp_ngrid smpl varlist
    filtered_theoretical_moments_grid zero_moments_tolerance paramsubset simul_seed
"""
_DISPLAY = """
    dirname plot_priors nograph graph no_graph posterior_nograph posterior_graph nodisplay tex
    graph_format graph_save_formats graphics figures noprint print verbosity debug console_mode
    nointeractive dr_display_tol me_plot_tol rplottype xtick xticklabel initial_date initial_period
    maxnumberofbytes maximumnumberofmegabytes minimal_workspace
"""
# Other ways to the same solution and likelihood.
_ALGORITHMS = """
    solve_algo aim_solver k_order_solver dr dr_algo dr_cycle_reduction dr_cycle_reduction_tol
    dr_cycle_reduction_maxiter dr_logarithmic_reduction dr_logarithmic_reduction_tol sylvester
    dr_logarithmic_reduction_maxiter sylvester_fp sylvester_fixed_point_tol lyapunov lyapunov_db
    lyapunov_fp lyapunov_srs lyapunov_fixed_point_tol lyapunov_doubling_tol schur_vec_tol lik_algo
    lyapunov_complex_threshold qz_zero_threshold fast_kalman_filter riccati_tol kalman steady maxit
    use_univariate_filters_if_singularity_is_detected keep_kalman_algo_if_singularity_is_detected
    rescale_prediction_error_covariance solve_tolx tolx markowitz homotopy_mode homotopy_steps
    homotopy_force_continue jacobian_flag fsolve_options use_dll bytecode block slowc maxit_
"""
# Of other commands, or of methods whose own switch gives the warning. Dynare's estimation resets
# noconstant, and takes the constant from the steady state.
_OTHER_METHODS = """
    dsge_varlag number_of_particles resampling resampling_threshold resampling_method particle
    filter_algorithm proposal_approximation distribution_approximation cpf_weights noconstant
    nonlinear_filter_initialization particle_filter_options constant simul stack_solve_algo ep ms
    no_homotopy minimal_solving_periods endogenous_terminal_period linear_approximation lmmcp osr
    initval_file bvar bvar_replic bvar_prior_decay bvar_prior_flat bvar_prior_lambda bvar_prior_mu
    bvar_prior_omega bvar_prior_tau bvar_prior_train simul_algo
"""
HARMLESS = _words(
    _SEARCH_FOR_THE_MODE + _SAMPLER + _RESULTS + _DISPLAY + _ALGORITHMS + _OTHER_METHODS
)

# All options of stoch_simul, steady and check stay set for a later estimation. These commands leave
# those that they share with it.
LEAVE_SOME_OPTIONS = _words(
    "calib_smoother dynare_sensitivity sensitivity bvar_density bvar_forecast"
)

# A model with one of these is another model, so it is refused.
UNSUPPORTED = _by_name(
    {
        "optimal policy": "ramsey_model ramsey_policy discretionary_policy ramsey_constraints",
        "an external function": "external_function",
        "editing the model afterwards": "change_type model_remove model_replace var_remove",
        "a semi-structural model": "var_model trend_component_model var_expectation_model "
        "pac_model pac_target_info",
        "Markov switching": "markov_switching",
    }
)

# Their results are not computed, but the model stands.
NOT_COMPUTED = _by_name(
    {
        "perfect foresight": "simul perfect_foresight_solver extended_path "
        "perfect_foresight_with_expectation_errors_solver",
        "optimal policy": "osr ramsey_model ramsey_policy discretionary_policy",
    }
)

# They leave other values in the parameters.
SET_PARAMETERS = _words("osr method_of_moments estimation")

# They print, plot or save, or they set up a command other than estimation.
HARMLESS_STATEMENTS = _words("""
    resid simul perfect_foresight_setup perfect_foresight_solver extended_path periods forecast
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver
    rplot model_info model_diagnostics model_comparison identification shock_decomposition
    realtime_shock_decomposition plot_shock_decomposition initial_condition_decomposition
    squeeze_shock_decomposition smoother2histval conditional_forecast plot_conditional_forecast
    dynatype dynasave dsample write_latex_dynamic_model write_latex_static_model set_time varexobs
    write_latex_original_model write_latex_steady_state_model write_latex_definitions sbvar
    write_latex_parameter_table write_latex_prior_table collect_latex_files generate_trace_plots
    prior_function posterior_function save_params_and_steady_state initval_file histval_file
    osr_params planner_objective evaluate_planner_objective occbin_graph occbin_write_regimes
    occbin_constraints occbin_setup occbin_solver
    deterministic_trends model_options histval mshocks optim_weights osr_params_bounds
    conditional_forecast_paths shock_groups init2shocks svar_identification matched_moments epilogue
    generate_irfs verbatim matched_irfs matched_irfs_weights print_bytecode_dynamic_model
    print_bytecode_static_model compilation_setup svar ms_estimation ms_simulation ms_compute_mdd
    ms_compute_probabilities ms_irf ms_forecast ms_variance_decomposition
""")


def known_as(path: str) -> str:
    """The name under which a field of `options_`, such as 'steadystate.nocheck', is sorted."""
    path = path.lower()
    if path == "steadystate.nocheck":
        return "nocheck"
    return path if path in NOT_HONOURED else path.partition(".")[0]
