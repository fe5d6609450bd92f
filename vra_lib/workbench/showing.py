"""The page that a study writes."""

from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from typing import Any, Literal

import pandas as pd
from matplotlib.axes import Axes

from vra_lib.estimation.model_classes import Outcome
from vra_lib.reporting import display, tables
from vra_lib.reporting.figures import canvas
from vra_lib.reporting.html_tables import Columns
from vra_lib.reporting.injected import refuse_run_parameters
from vra_lib.runs.run_folder import Run
from vra_lib.studies.subject import fallbacks
from vra_lib.support.notices import sort_out
from vra_lib.workbench.subject import Subject


class Page:
    """What a study shows. Import the one instance, ``page``.

    In Jupyter and in a run's site it shows HTML. In a plain script it prints text, with a line for each figure. Values
    and cells are always escaped, so text from a user's file stays text.
    """

    def say(self, template: str, /, **values: Any) -> None:
        """Show Markdown, with ``{name}`` or ``{name:.1%}`` filled in from ``values``."""
        display.say(template, **values)

    def callout(self, kind: Literal["sound", "care", "unreliable"], template: str, /, **values: Any) -> None:
        """Show what :meth:`say` would, in a box whose colour tells the ``kind`` of verdict."""
        display.callout(kind, template, **values)

    def bullets(self, items: Iterable[str]) -> None:
        """Show plain sentences as a list, if there are any."""
        display.bullets(items)

    def findings(self, findings: Iterable[tuple[str, str]]) -> None:
        """Show pairs of a verdict and its evidence, each as a paragraph that opens in bold."""
        for verdict, evidence in findings:
            self.say("**{verdict}** {evidence}", verdict=verdict, evidence=evidence)

    def table(
        self,
        frame: pd.DataFrame,
        columns: Columns,
        caption: str,
        *,
        limit: int = 400,
        empty: str = "None.",
        links: Mapping[str, str] | None = None,
        file_name: str = "",
    ) -> None:
        """Show a table that can be sorted, with a link to all its rows, unrounded, as CSV.

        Parameters
        ----------
        columns
            For each column to show, its heading, or its heading and a format: ``{"geo_name": "Place", "lep": ("LEP
            citizens", COUNT), "ill_rate": ("Illiterate", ".1%")}``. Codes in a column ``stage`` are spelt out.
        limit
            The most rows to show.
        empty
            What to say in place of a table without rows.
        links
            For a column that is shown, the column of addresses that its cells lead to.
        file_name
            Of the CSV. By default it is the caption's first words.
        """
        if "stage" in frame:
            frame = tables.with_stages(frame)
        display.table(frame, columns, caption, limit=limit, empty=empty, links=links, file_name=file_name)

    def listing(self, text: str, language: str) -> None:
        """Show source code, or a file's text in a ``language`` such as ``yaml``."""
        display.listing(text, language)

    def fallbacks(self, outcomes: Mapping[str, Outcome]) -> None:
        """List wherever any of these results of :meth:`Subject.fit`, by label, is not the model that was asked for."""
        self.bullets(fallbacks(outcomes))

    def drawing(
        self, alt: str, panels: int = 1, *, rows: int = 1, height: float = 3.6, **layout: Any
    ) -> AbstractContextManager[list[Axes]]:
        """Give a ``with`` block a list of matplotlib axes in the project's theme, and then show the figure.

        ``alt`` describes it to a reader who cannot see it. There are ``rows`` of ``panels``, ``height`` inches high in
        all, and ``layout`` goes to ``Figure.subplots``. All that is labelled goes into one legend.
        """
        return canvas.drawing(alt, panels, rows=rows, height=height, **layout)

    def guide(self, **style: Any) -> dict[str, Any]:
        """Return the style of a reference line, as in ``ax.axhline(5, **page.guide(label="Threshold"))``."""
        return canvas.guide(**style)

    def log_scale(self, ax: Axes, which: Literal["x", "y"]) -> None:
        """Make an axis logarithmic, labelled with plain numbers. Call it after plotting."""
        canvas.log_scale(ax, which)

    def banner(self, run: Run) -> None:
        """Show a run's warnings, what its data are, and the terms that every page uses. Call it before any result."""
        display.banner(run)

    def introduce(self, subject: Subject) -> None:
        """Say what a subject is: after its run's banner, or with all that was noticed in reading its table."""
        if subject.run is not None:
            self.banner(subject.run)
            self.say("{about}", about=subject.description)
            return
        refuse_run_parameters()
        self.say("**This page studies your table, and no run's data.** {about}", about=subject.description)
        notices, warnings = sort_out(subject.notices)
        for warning in warnings:
            self.say("**Warning:** {warning}", warning=warning)
        self.bullets(notices)

    def stop_if_thin(self, reason: str) -> None:
        """If there is a ``reason``, say that the sample is too thin, and end the study. That is no failure."""
        display.stop_if_thin(reason)

    def stop_unless(self, converged: bool, advice: str) -> None:
        """End the study as a failure if a fit that it needs did not converge."""
        display.stop_unless(converged, advice)

    def versions(self, *packages: str) -> None:
        """Show the versions that executed the study: of the usual libraries, and of any further ``packages``."""
        display.versions(*packages)


page = Page()
