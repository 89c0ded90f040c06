"""`softsensor pwm`."""

from typing import Annotated

import typer

from opcua_softsensor.cli._console import print_table
from opcua_softsensor.cli._options import Report, check_report, duration, save_report
from opcua_softsensor.errors import blame

_FREQUENCIES = [0.02, 0.05, 0.1, 0.2, 0.5, 1.0]


def command(
    frequency: Annotated[
        list[float] | None,
        typer.Option(metavar="HZ", help="Edges per second, from 0.01 to 2. May be repeated. [default: 0.02 to 1]"),
    ] = None,
    minimum_on: Annotated[str, typer.Option(metavar="T", help='The shortest pulse, such as "2 s".')] = "0 s",
    minimum_off: Annotated[str, typer.Option(metavar="T", help="The shortest pause.")] = "0 s",
    report: Report = None,
) -> None:
    """Compare fixed-period and delta-sigma modulation over a range of switching frequencies.

    Both follow the demand 0.5 + 0.25 sin(t / 10 s) for 1000 s, with a tick of 50 ms.
    """
    from opcua_softsensor.studies import pwm

    check_report(report)
    shortest = duration("--minimum-on", minimum_on), duration("--minimum-off", minimum_off)
    with blame("--frequency"):
        comparisons = pwm.compare(frequency or _FREQUENCIES, *shortest)
    published = pwm.report_trials()
    sweep = [trial for pair in comparisons for trial in (pair.fixed_period, pair.delta_sigma)]
    for title, trials in (("The test of Roos (2019)", published), ("By switching frequency", sweep)):
        print_table(
            ("modulator", "period or tolerance [s]", "switching [Hz]", "R [s]", "RMS integrated error [s]"),
            (
                (
                    each.modulator,
                    f"{each.setting:.4g}",
                    f"{each.frequency:.3f}",
                    f"{each.score:.4g}",
                    f"{each.rms_error:.3g}",
                )
                for each in trials
            ),
            title,
        )
    print("", *pwm.conclusion(comparisons), sep="\n")
    if report is not None:
        from opcua_softsensor.presentation.reports.studies import pwm_report

        save_report(pwm_report(comparisons, published, shortest).save, report)
