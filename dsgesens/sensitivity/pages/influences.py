"""The page on what each estimate rests on: a column for each source, in a table and a picture."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, NotRequired

from dsgesens.report.blocks import Bullets, Page, Paragraph, Picture, Table, page
from dsgesens.report.names import Names
from dsgesens.report.results import Cells, Number, Values, Warned
from dsgesens.report.sentences import number, ranked, some
from dsgesens.sensitivity.pages.figures import WIDTH
from dsgesens.sensitivity.pages.results import GainsView, OfAudit, wording
from dsgesens.sensitivity.pages.scales import main_sources

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_WHOLE = 100.0  # the gain of an estimate that is not identified otherwise
_GAIN, _MOVE = "% of the sd that it removes", "standard errors moved"
_MOST_ROWS = 45
_APART = "Each column answers a question of its own, so they do not add up."


class InfluenceResults(OfAudit, Warned, GainsView):
    """What each estimate rests on, as plain values. It has the tables that its estimator allows."""

    standard_errors: Values
    counts_priors: bool
    prior_sensitivity: NotRequired[Cells]
    prior_shifts: NotRequired[Mapping[str, float]]  # with quantities: a sizeable shift of each mean
    series_gain: NotRequired[Cells]
    period_predicted: NotRequired[Cells]
    period_actual: NotRequired[Cells]
    moment_gain: NotRequired[Cells]
    moment_bias: NotRequired[Cells]


class _Entry(NamedTuple):
    value: Number
    sources: Sequence[str] = ()  # several if they tie
    approximate: bool = False

    def source(self, shown: Callable[[str], str] = str) -> str:
        first = "".join(map(shown, self.sources[:1]))
        return f"{first} +{len(self.sources) - 1}" if self.sources[1:] else first


class _Column(NamedTuple):
    unit: str
    meaning: str
    entries: Mapping[str, _Entry]  # by estimate


def _largest(row: Values) -> _Entry:
    source = ranked(row)[0]
    return _Entry(row[source], [] if row[source] is None else [source])


def _gain_entry(row: Values) -> _Entry:
    if whole := [name for name, gain in row.items() if gain == _WHOLE]:
        return _Entry(_WHOLE, whole)
    if None in row.values():  # it may be the largest
        return _Entry(None)
    value, sources, _ = _largest({name: max(gain or 0.0, 0.0) for name, gain in row.items()})
    return _Entry(value, sources if (value or 0) >= 0.5 else [])


def _prior_entry(results: InfluenceResults, name: str, error: Number) -> _Entry:
    slopes = results["prior_sensitivity"][name]
    moves = {
        mean.removesuffix(".prior_mean"): slope * shift / error
        for mean, shift in results["prior_shifts"].items()
        if (slope := slopes[mean]) is not None and error
    }
    return _largest(moves) if moves else _Entry(None)


def _period_entry(results: InfluenceResults, name: str) -> _Entry:
    actual, error = results["period_actual"][name], results["standard_errors"][name]
    move, periods, _ = _largest({**results["period_predicted"][name], **actual})
    if move is None or not error:
        return _Entry(None)
    return _Entry(move / error, periods, periods[0] not in actual)


def _columns(results: InfluenceResults) -> dict[str, _Column]:
    """By title."""
    gains, found = results["gain"], {}
    basis = "with the priors" if results["counts_priors"] else "in the data alone"
    if any(results["gain_each"].values()):
        found["Calibration"] = _Column(
            _GAIN,
            f"the percent of the standard deviation, {basis}, that all of it removes",
            {
                n: _Entry(v, main_sources(results, n) if (v or 0) >= 0.5 else [])
                for n, v in gains.items()
            },
        )
    if "prior_shifts" in results:
        found["Prior"] = _Column(
            _MOVE,
            "the largest move, in standard errors, were a prior's mean higher by its standard "
            "deviation, or by half its room if that is less",
            {name: _prior_entry(results, name, results["standard_errors"][name]) for name in gains},
        )
    elif table := results.get("prior_sensitivity"):
        found["Own prior"] = _Column(
            "change per unit of its mean",
            "the change in the estimate per unit change in its own prior's mean",
            {name: _Entry(row.get(f"{name}.prior_mean")) for name, row in table.items()},
        )
    if (table := results.get("series_gain")) and all(len(row) > 1 for row in table.values()):
        found["Series"] = _Column(
            _GAIN,
            f"the largest percent of the standard deviation, {basis}, that one series removes",
            {name: _gain_entry(row) for name, row in table.items()},
        )
    if "period_predicted" in results:
        found["Period"] = _Column(
            _MOVE,
            "the largest move, in standard errors, from leaving one period out",
            {name: _period_entry(results, name) for name in gains},
        )
    if table := results.get("moment_gain"):
        found["Moment"] = _Column(
            _GAIN,
            "the largest percent of the fit's standard error that one moment removes",
            {name: _gain_entry(row) for name, row in table.items()},
        )
        found["Bias"] = _Column(
            _MOVE,
            "the largest move, in standard errors, were a moment off by one standard error",
            {name: _largest(row) for name, row in results["moment_bias"].items()},
        )
    return found


def influence_page(results: InfluenceResults) -> Page:
    columns, rows, words = _columns(results), list(results["gain"]), wording(results)
    cells = [(words.header, "<", rows)]
    for title, column in columns.items():
        entries = [column.entries[name] for name in rows]
        figures = [_figure(column, each.value) for each in entries]
        if title == "Period":
            marks = (" " if each.approximate or not each.sources else "*" for each in entries)
            figures = [figure + mark for figure, mark in zip(figures, marks, strict=True)]
        cells.append((title, ">", figures))
        if any(each.sources for each in entries):
            cells.append(("From", "<", [each.source() for each in entries]))
    headers, align, texts = zip(*cells, strict=True)
    every = [each for column in columns.values() for each in column.entries.values()]
    notes = {
        " ".join(f"{title}: {column.meaning}." for title, column in columns.items()): True,
        f"At 100 the {words.one} is not identified otherwise.": any(
            e.value == _WHOLE for e in every
        ),
        "+1 counts a further source that does as much.": any(e.sources[1:] for e in every),
        "A move with * was re-estimated, and the others are from one step.": "Period" in columns,
        _APART: True,
    }
    lines = list(zip(*texts, strict=True))
    return page(
        Paragraph(f"What the {words.several} of {results['model']} rest on"),
        Bullets(influence_findings(results, Names())),
        Table("The largest influence of each kind", headers, lines, "".join(align)),
        Paragraph(" ".join(note for note, applies in notes.items() if applies)),
        Bullets(results["warnings"], "Warnings"),
    )


def _figure(column: _Column, value: Number) -> str:
    if column.unit != _GAIN:
        return number(value, ".2f")
    return number(value if value is None or value == _WHOLE else min(value, 99.0), ".0f")


def influence_findings(results: InfluenceResults, names: Names) -> list[str]:
    """On the priors, and then on the data. A row with no standard error moves in its own units."""
    sentences, clauses = [], []
    for title, column in _columns(results).items():
        entries = {names.mark(name): each for name, each in column.entries.items()}
        values = {name: each.value for name, each in entries.items() if each.value is not None}
        if title == "Own prior" and values:
            most = [f"{name} ({values[name]:.2f})" for name in ranked(values) if values[name] > 0.5]
            verb = "follow their priors' means" if most[1:] else "follows its prior's mean"
            which = f": {some(most, 4)}" if most else ""
            sentences.append(
                f"Of {len(values)} estimates, {len(most) or 'none'} {verb} by over half{which}."
            )
        elif title == "Prior":
            for name in ranked(values)[:1]:
                sentences.append(
                    f"Among the priors, that of {names.mark(entries[name].source())} matters most: "
                    f"shifting its mean moves {name} by {abs(values[name]):.2f} standard errors."
                )
            for name in (name for name in column.entries if results["standard_errors"][name] == 0):
                if (entry := _prior_entry(results, name, 1.0)).value:
                    sentences.append(
                        f"Shifting the priors' means in turn, that of {names.mark(entry.source())} "
                        f"moves {names.mark(name)} most, by {entry.value:+.3g}."
                    )
        elif title in ("Series", "Moment"):
            counts = Counter(each.sources[0] for each in entries.values() if len(each.sources) == 1)
            for source, count in counts.most_common(1):
                share = f"{count} of {len(entries)} {wording(results).several}"
                clauses.append(f"the {title.lower()} {source} tells most about {share}")
        elif column.unit == _MOVE:
            sure = {name: move for name, move in values.items() if not entries[name].approximate}
            for name in ranked(sure or values)[:1]:
                source, how = entries[name].source(), "re-estimating" if sure else "one step"
                cause = f"an error of one standard error in the moment {source}"
                cause = f"{how} without {source}" if title == "Period" else cause
                clauses.append(f"{cause} moves {name} by {abs(values[name]):.2f} standard errors")
    if clauses:
        sentences.append(f"In the data, {', and '.join(clauses)}.")
    return sentences


def influence_picture(name: str, results: InfluenceResults, names: Names) -> Picture:
    columns, rows = _columns(results), list(results["gain"])
    first = columns.get("Own prior") or next(iter(columns.values()))
    order = ranked({row: first.entries[row].value for row in rows})[:_MOST_ROWS]
    note = f"Each bar is the size of an influence, labelled with its chief source. {_APART}"
    if "Period" in columns:
        note += " A pale period was not re-estimated."
    if len(rows) > len(order):
        note += f" The table has all {len(rows)} {wording(results).several}."
    return Picture(
        name,
        f"What each {wording(results).one} rests on",
        note,
        partial(_draw, columns, order, names),
    )


def _draw(columns: dict[str, _Column], order: list[str], names: Names, figure: Figure) -> None:
    from dsgesens.report import style

    height = min(0.26, 7.4 / len(order)) * len(order)
    figure.set_size_inches(min(WIDTH, 1 + 2.2 * len(columns)), height + 0.8)
    panels = figure.subplots(
        1, len(columns), sharey=True, squeeze=False, gridspec_kw={"wspace": 0.06}
    )[0]
    for ax, (title, column), colour in zip(panels, columns.items(), style.PALETTE, strict=False):
        entries = [column.entries[name] for name in order]
        sizes = [abs(each.value or 0.0) for each in entries]
        reach = _WHOLE if column.unit == _GAIN else max(1.0, *sizes)
        for row, (entry, size) in enumerate(zip(entries, sizes, strict=True)):
            if row % 2:
                ax.axhspan(row - 0.5, row + 0.5, color="#f5f5f5", linewidth=0, zorder=0)
            ax.barh(row, size, 0.76, color=colour, alpha=0.3 if entry.approximate else 0.6)
            text = entry.source(partial(style.label, names=names))
            if entry.value is None or title == "Own prior":
                text = "undefined" if entry.value is None else style.signed(entry.value, ".2f")
            inside = size > 0.55 * reach
            ax.annotate(
                text,
                (size, row),
                (-2 if inside else 2, 0),
                textcoords="offset points",
                ha="right" if inside else "left",
                va="center",
                fontsize=8,
                in_layout=False,
            )
        style.axes(ax).set(title=title, xlim=(0, reach), ylim=(len(order) - 0.5, -0.5))
        ax.set_xlabel(column.unit, fontsize=8.5)
        ax.tick_params(axis="y", length=0)
    style.name_ticks(panels[0].yaxis, order, names, 72 * height / len(order))
