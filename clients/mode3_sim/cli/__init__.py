"""The `mode3-sim` command."""

from mode3.interrupts import nothing_to_save


def main() -> None:
    with nothing_to_save():
        from mode3.terminal import WarnsOfRepeats, application
        from mode3.terminal import run as run_application
        from mode3_client import ServiceError
        from mode3_sim.cli.compare import compare
        from mode3_sim.cli.demo import demo
        from mode3_sim.cli.paper import paper
        from mode3_sim.cli.run import run
        from mode3_sim.cli.trace import trace

    description = "Simulated vehicles for the mode3 scheduler."
    app = application(description, demo, run, trace, compare, paper, kind=WarnsOfRepeats)
    run_application(app, ServiceError)
