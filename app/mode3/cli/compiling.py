"""`mode3 compile`."""

from mode3.terminal import JsonFlag, out, print_json


def compile(as_json: JsonFlag = False) -> None:
    """Compile the solver now. Otherwise the first command that needs it does."""
    from mode3.compiled.cache import cache_folder
    from mode3.planning import prepare

    prepare()
    if as_json:
        print_json({"cache": cache_folder()})
    else:
        out.print(f"The solver is compiled, in {cache_folder()}", soft_wrap=True)
