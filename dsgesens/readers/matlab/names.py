"""What is known of MATLAB's and Dynare's functions by their names alone."""

from __future__ import annotations

from dsgesens.readers.grammar.tokens import word_set

# They give a value that is not worked out here, and change nothing.
OPAQUE = word_set(
    "rand randn randi randperm normrnd mvnrnd unifrnd RandStream",
    """tic toc clock now date cputime etime datestr datenum datetime datevec timeit
    getenv computer version ver ispc isunix ismac isdeployed usejava matlabroot tempdir tempname
    userpath prefdir memory feature maxNumCompThreads nproc which what dir ls lasterr lastwarn
    dynare_version getReport gcf gca gco groot get findobj findall ishandle gcp parcluster
    corr corrcoef autocorr xcorr crosscorr table array2table cell2table struct2table summary""",
)

# These show, draw or tidy up, and leave every value as it is. They are passed over.
SILENT = OPAQUE | word_set(
    # Output
    """disp display fprintf printf puts fputs fdisp fwrite fflush fclose frewind format clc home
    more echo diary beep sound warning who whos type help doc edit open winopen web latex pretty
    commandwindow workspace waitbar msgbox warndlg errordlg publish snapnow celldisp
    page_screen_output page_output_immediately""",
    # Plots
    """figure clf cla close shg drawnow refresh hold grid box axis axes subplot tiledlayout nexttile
    plot plot3 plotyy plotmatrix fplot ezplot semilogx semilogy loglog errorbar area bar barh bar3
    stem stairs scatter scatter3 pie hist histogram histfit boxplot qqplot normplot cdfplot
    ksdensity fill patch line rectangle quiver contour contourf contour3 mesh meshc surf surfc
    surface waterfall ribbon pcolor image imagesc heatmap spy colorbar colormap colororder caxis
    clim clabel shading view rotate3d zoom pan camlight lighting title subtitle sgtitle suptitle
    xlabel ylabel zlabel legend text gtext annotation xlim ylim zlim xticks yticks zticks
    xticklabels yticklabels xtickangle ytickangle xtickformat ytickformat datetick xline yline
    refline yyaxis linkaxes pbaspect daspect recessionplot fontsize fontname set reset uistack
    uicontrol uitable movegui orient print printpreview saveas savefig hgsave hgexport openfig
    exportgraphics copygraphics imwrite graphics_toolkit""",
    # The session, its paths, random seeds and workers
    """pause keyboard dbstop dbclear dbstack profile rehash savepath pkg rng setenv putenv recycle
    fileattrib zip gzip tar narginchk nargchk nargoutchk mlock munlock pack parpool matlabpool
    pctRunOnAll addAttachedFiles""",
    # Dynare's
    """dprintf skipline disp_verbose dyntable dyn_latex_table dyn_figure dyn_saveas dyn_waitbar
    dyn_waitbar_close dynsec2hms warning_config dynare_config set_dynare_seed
    set_dynare_seed_local_options set_dynare_threads datatomfile dynatype dynasave rplot resid
    model_info model_diagnostics disp_dr disp_steady_state disp_model_summary disp_moments
    disp_th_moments print_info trace_plot generate_trace_plots mh_autocorrelation_function
    plot_priors plot_icforecast plot_shock_decomposition write_latex_definitions
    write_latex_parameter_table write_latex_prior_table collect_latex_files
    save_params_and_steady_state CheckPath delete_stale_file clean_current_folder
    send_irfs_to_workspace""",
)

# On an unknown value, these raise no error that a `try` could be meant for.
NEVER_FAIL = SILENT | word_set(
    """num2str int2str mat2str sprintf abs exp log sqrt round floor ceil fix real imag size numel
    length isempty isnan sum mean std fopen system unix dos"""
)

# If one of these cannot be followed, it may have set any variable.
SETS_ANY = word_set("eval evalc evalin assignin feval run source load")

# For `exist`. Of the functions that are known here, these are compiled into MATLAB, these it does
# not have, and the rest are files.
BUILT_IN = word_set(
    """abs acos acosh all and any asin asinh assignin assert atan atanh cat cd ceil cell cell2struct
    cellfun arrayfun char chol clc clear clock conj cos cosh cputime cumprod cumsum det diag diff
    disp double drawnow eig eps eq erf erfc erfcinv erfinv error eval evalc evalin exist exp expm1
    eye false fclose feval fieldnames figure find fix floor fopen format fprintf full gamma gammaln
    ge get gt horzcat hypot i imag Inf inf inv ischar iscell isempty isequal isfield isfinite
    isfloat isinf islogical isnan isnumeric isreal isrow iscolumn isscalar isstruct isvector j
    le length line load log log10 log1p log2 logical lower lt max min minus mldivide mod mpower
    mrdivide mtimes NaN nan nargin nargout ndims ne nnz norm not numel ones or pause pi plot plus
    power prod psi rand randi randn rcond rdivide real realmax realmin rem repmat reshape rethrow
    round save set sign sin sinh size sort sparse sprintf sqrt str2func strcmp strcmpi strfind
    strncmp strrep strtrim struct struct2cell sum system tan tanh text tic times toc transpose tril
    triu true upper vertcat warning xor zeros"""
)
NOT_MATLABS = word_set(
    """printf puts fputs fdisp fflush pkg rows columns NA source cbrt ln nproc putenv
    graphics_toolkit page_screen_output page_output_immediately matlabpool"""
)
OTHER_FILES = word_set(
    """fminsearch fminbnd fminunc fmincon optimget quantile prctile interp2 spline polyfit trapz
    hpfilter readtable unique setdiff dynare stoch_simul resol csminwel1 dseries"""
)
