"""One study, from the command line."""

import logging
import sys
import warnings
from pathlib import Path
from typing import Any

import ppdispatch as ppd
from ppdispatch.cli.loading import load_net, load_profiles
from ppdispatch.cli.parser import COMMANDS, UsageError
from ppdispatch.errors import DispatchError, DispatchWarning, InputError


def run(given: dict[str, Any]) -> int:
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", DispatchWarning)

        def remarks() -> list[str]:
            return list(dict.fromkeys(str(item.message) for item in caught if item.category is DispatchWarning))

        try:
            if "out" in given and Path(given["out"]).is_file():
                raise InputError(f"--out {given['out']} is a file; it must be a folder.")
            net = load_net(given)
            result = _study(net, given)
            print(result)
            if "out" in given:
                result.report(
                    given["out"],
                    title=f"ppdispatch {given['command']} {Path(given['network']).name}",
                    net=net,
                    remarks=remarks(),
                )
                print(f"\nThe tables and report.html are in {given['out']}.")
            code, last = 0 if getattr(result, "finished", True) else 130, []
        except InputError as error:
            raise UsageError(error) from None
        except DispatchError as error:
            code, last = 1, [f"ppdispatch: {error}"]
    for line in [*(f"warning: {remark}" for remark in remarks()), *last]:
        print(line, file=sys.stderr)
    return code


def _study(net: Any, given: dict[str, Any]) -> Any:
    command = COMMANDS[given["command"]]
    keywords = {flag: given[flag] for flag in command.flags.split() if flag in given}
    keywords |= {flag: load_profiles(net, given, flag) for flag in command.files.split() if flag in given}
    if "feed" in given and not keywords.keys() & set(command.files.split()):
        raise InputError("--feed needs a file to take its columns from; give --profiles.")
    if "history" in keywords and given["command"] != "rolling":
        day = next(iter(keywords["profiles"].values())).index[0] if "profiles" in keywords else None
        keywords["scenarios"] = ppd.scenarios_from_history(keywords.pop("history"), day=day)
    return getattr(ppd, command.function)(net, **keywords)
