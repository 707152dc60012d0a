"""The words that start a Dynare statement. Any other line outside a block is MATLAB."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DECLARATIONS = _words(
    """var varexo varexo_det parameters trend_var log_trend_var model_local_variable
    predetermined_variables change_type var_remove varobs external_function"""
)

# These run to `end;`.
BLOCKS = _words(
    """model model_replace steady_state_model initval endval histval shocks mshocks
    heteroskedastic_shocks estimated_params estimated_params_init estimated_params_bounds
    estimated_params_remove observation_trends deterministic_trends optim_weights osr_params_bounds
    homotopy_setup conditional_forecast_paths svar_identification moment_calibration
    irf_calibration ramsey_constraints shock_groups init2shocks generate_irfs matched_moments
    matched_irfs matched_irfs_weights occbin_constraints filter_initial_state epilogue
    pac_target_info shock_paths perfect_foresight_controlled_paths"""
)

# These change the equations, wherever they stand.
REFUSED = {
    **dict.fromkeys(
        _words("ramsey_model ramsey_policy discretionary_policy ramsey_constraints"),
        "Optimal policy",
    ),
    **dict.fromkeys(
        _words("occbin_constraints occbin_setup occbin_solver"),
        "OccBin (occasionally binding constraints)",
    ),
    **dict.fromkeys(
        _words("pac_model pac_target_info var_expectation_model"), "A PAC or VAR model"
    ),
    "heterogeneity_dimension": "A heterogeneous-agent model",
}

PERFECT_FORESIGHT = _words(
    """simul perfect_foresight_setup perfect_foresight_solver extended_path
    perfect_foresight_with_expectation_errors_setup
    perfect_foresight_with_expectation_errors_solver"""
)

COMMANDS = (
    DECLARATIONS
    | PERFECT_FORESIGHT
    | (frozenset(REFUSED) - BLOCKS)
    | _words(
        """stoch_simul estimation method_of_moments steady check resid periods model_info
        model_diagnostics model_options model_remove unit_root_vars dsample data set_time rplot
        osr osr_params planner_objective evaluate_planner_objective dynatype dynasave varexobs
        model_comparison load_params_and_steady_state save_params_and_steady_state
        write_latex_dynamic_model write_latex_static_model write_latex_original_model
        write_latex_steady_state_model write_latex_definitions write_latex_parameter_table
        write_latex_prior_table collect_latex_files identification dynare_sensitivity sensitivity
        bvar_density bvar_forecast bvar_irf initval_file histval_file forecast calib_smoother
        shock_decomposition realtime_shock_decomposition plot_shock_decomposition
        initial_condition_decomposition squeeze_shock_decomposition conditional_forecast
        plot_conditional_forecast smoother2histval prior_function posterior_function
        markov_switching svar sbvar svar_global_identification_check ms_estimation ms_simulation
        ms_compute_mdd ms_compute_probabilities ms_forecast ms_irf ms_variance_decomposition
        var_model trend_component_model occbin_write_regimes occbin_graph compilation_setup
        print_bytecode_dynamic_model print_bytecode_static_model"""
    )
)

# MATLAB commands that leave every value as it is.
HARMLESS = _words(
    """addpath annotation assert axes axis bar beep box cd cla clc clear clearvars clf close
    colormap corr dprintf max mean min norm size std sum warning_config writematrix writetable
    copyfile datatomfile dbstop delete diary disp display drawnow dyntable dyn_saveas echo error
    fclose figure fopen format fprintf global grid hist hold keyboard legend line mesh mkdir more
    movefile orient path pause pkg plot print printf profile rand randn rmdir rmpath rng save saveas
    savefig scatter set set_dynare_seed set_dynare_threads shg skipline sprintf subplot surf tic
    title toc warning who whos xlabel xlim xlswrite ylabel ylim zlabel csvwrite dlmwrite text
    send_endogenous_variables_to_workspace send_exogenous_variables_to_workspace"""
)
