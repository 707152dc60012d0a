"""Dynare's keywords, and the names that a file declares.

Outside a block, a line that starts with no keyword is MATLAB's.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from dsgesens.errors import suggestion
from dsgesens.readers.grammar.syntax import Node, parse
from dsgesens.readers.grammar.tokens import Fault, Options, Token, option_text, options_at, word_set

DECLARATIONS = word_set(
    """var varexo varexo_det parameters trend_var log_trend_var model_local_variable
    predetermined_variables change_type var_remove varobs external_function"""
)

# These run to `end;`.
BLOCKS = word_set(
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
        word_set("ramsey_model ramsey_policy discretionary_policy ramsey_constraints"),
        "Optimal policy",
    ),
    **dict.fromkeys(
        word_set("occbin_constraints occbin_setup occbin_solver"),
        "OccBin (occasionally binding constraints)",
    ),
    **dict.fromkeys(
        word_set("pac_model pac_target_info var_expectation_model"), "A PAC or VAR model"
    ),
    "heterogeneity_dimension": "A heterogeneous-agent model",
}

PERFECT_FORESIGHT = word_set(
    """simul perfect_foresight_setup perfect_foresight_solver extended_path
    perfect_foresight_with_expectation_errors_setup
    perfect_foresight_with_expectation_errors_solver"""
)

COMMANDS = (
    DECLARATIONS
    | PERFECT_FORESIGHT
    | (frozenset(REFUSED) - BLOCKS)
    | word_set(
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

NOUNS = {
    "var": "a variable",
    "varexo": "a shock",
    "varexo_det": "a deterministic shock",
    "parameters": "a parameter",
    "trend_var": "a trend",
    "log_trend_var": "a trend",
}
TIMED = ("var", "varexo", "varexo_det")
_TAG_KINDS = {"endogenous": "var", "exogenous": "varexo", "parameter": "parameters"}
_MARK_KINDS = {"e": "var", "x": "varexo", "p": "parameters"}


@dataclass
class Declarations:
    """A name's kind is the keyword that declared it."""

    kinds: dict[str, str] = field(default_factory=dict)
    tokens: dict[str, Token] = field(default_factory=dict)
    tex_names: dict[str, str] = field(default_factory=dict)
    long_names: dict[str, str] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    observables: list[Token] = field(default_factory=list)
    external_functions: set[str] = field(default_factory=set)
    growth_factors: dict[str, Node] = field(default_factory=dict)
    deflators: dict[str, tuple[Node, bool]] = field(default_factory=dict)  # and whether in logs

    def kind(self, name: str) -> str | None:
        return self.kinds.get(name)

    def names(self, *kinds: str) -> list[str]:
        return [name for name, kind in self.kinds.items() if kind in kinds]

    def require(self, token: Token, *kinds: str) -> str:
        """The token's name, if it is declared as one of these kinds."""
        kind = self.kind(token.text)
        if kind in kinds:
            return token.text
        if token.type != "NAME":
            raise Fault(token, f"Syntax error: expected a name, not {token.text[:30]!r}.")
        if kind is None:
            hint = suggestion(token.text, self.names(*kinds))
            raise Fault(token, f"'{token.text}' is not declared.{hint}")
        wanted = " or ".join(dict.fromkeys(NOUNS[other] for other in kinds))
        raise Fault(token, f"'{token.text}' is {NOUNS[kind]}, but {wanted} is needed here.")

    def read(self, tokens: Sequence[Token]) -> None:
        keyword = tokens[0].word
        options, first = options_at(tokens, 1)
        listed = [token for token in tokens[first:] if token.type != "COMMA"]
        if keyword in NOUNS:
            self._declare(keyword, options, tokens, first)
        elif keyword == "predetermined_variables":
            self.predetermined.update(self.require(token, "var") for token in listed)
        elif keyword == "varobs":
            self.observables += listed
        elif keyword == "external_function" and "name" in options:
            self.external_functions.add(option_text(options["name"]))
        elif keyword == "var_remove":
            for token in listed:
                del self.kinds[self.require(token, *NOUNS)]
        elif keyword == "change_type":
            kind = next(iter(options), "")
            if kind not in (*TIMED, "parameters"):
                raise Fault(tokens[0], "change_type takes var, varexo, varexo_det or parameters.")
            for token in listed:
                self.kinds[self.require(token, *NOUNS)] = kind

    def read_on_the_fly(self, row: list[Token]) -> list[Token]:
        """An equation without its marks `y|e`, `e|x` and `a|p`, which declare, as some tags do."""
        if row[0].type == "OPEN_SQUARE":
            for key, option in options_at(row, 0)[0].items():
                name = option[-1]._replace(type="NAME", text=option_text(option))
                if key in _TAG_KINDS and name.text.isidentifier() and not self.kind(name.text):
                    self._add(name, _TAG_KINDS[key], {}, name)
        marks = {i for i, token in enumerate(row[1:-1], 1) if token.text == "|"}
        marks = {i for i in marks if row[i + 1].text in _MARK_KINDS}
        for index in sorted(marks):
            self._add(row[index - 1], _MARK_KINDS[row[index + 1].text], {}, row[index])
        return [token for i, token in enumerate(row) if i not in marks and i - 1 not in marks]

    def _declare(self, kind: str, options: Options, tokens: Sequence[Token], index: int) -> None:
        while index < len(tokens):
            token = tokens[index]
            index += 1
            if token.type == "COMMA":
                continue
            self._add(token, kind, options, tokens[index - 2])
            if index < len(tokens) and tokens[index].type == "TEX":
                self.tex_names[token.text] = tokens[index].text[1:-1]
                index += 1
            labels, index = options_at(tokens, index)
            if "long_name" in labels:
                self.long_names[token.text] = option_text(labels["long_name"])

    def _add(self, token: Token, kind: str, options: Options, previous: Token) -> None:
        name = token.text
        if token.type != "NAME":
            hint = " Is the ';' that ends the declaration missing?" if name == "=" else ""
            raise Fault(token, f"Syntax error: expected a name, not {name[:30]!r}.{hint}")
        if name in DECLARATIONS or name in BLOCKS:
            raise Fault(previous, f"Syntax error: a ';' is missing after this, before '{name}'.")
        if self.kinds.setdefault(name, kind) != kind:
            raise Fault(token, f"'{name}' is already declared as {NOUNS[self.kinds[name]]}.")
        self.tokens.setdefault(name, token)
        for key, option in options.items():
            if key in ("deflator", "log_deflator") and kind == "var":
                self.deflators[name] = parse(option[2:], option[0]), key == "log_deflator"
            elif key in ("growth_factor", "log_growth_factor") and "trend" in kind:
                self.growth_factors[name] = parse(option[2:], option[0])
            elif key != "log":  # which makes no difference at first order
                raise Fault(option[0], f"The option '{option[0].text}' is not supported here.")
        if "trend" in kind and name not in self.growth_factors:
            raise Fault(token, f"The trend '{name}' needs a growth factor.")
