"""Help that fits a screen, with the rest a step away."""

from argparse import Action, ArgumentParser
from typing import Any


class _FullHelp(Action):
    def __call__(self, parser: ArgumentParser, *_: Any, **__: Any) -> None:
        print(ArgumentParser.format_help(parser), end="")
        parser.exit()


class BriefParser(ArgumentParser):
    _common: dict[str, str] | None = None

    def keep_help_to(self, common: dict[str, str]) -> None:
        """These options, each with a line of its own. `--help-all` then lists every one."""
        self._common = common | {"--help-all": "the rest: losses, engines, reading files"}
        self.usage = "%(prog)s DATA [options]"
        self.add_argument("--help-all", action=_FullHelp, nargs=0, help="show this whole list")

    def format_help(self) -> str:
        if self._common is None:
            return super().format_help()
        names = [f"{flag} {self._option_string_actions[flag].metavar or ''}".strip() for flag in self._common]
        width = max(map(len, names))
        lines = [f"  {name:{width}}  {text}" for name, text in zip(names, self._common.values(), strict=True)]
        opening = f"{self.description}\nDATA is a file, or a name that irjax data lists."
        return "\n".join([self.format_usage(), opening, "", *lines, "", f"{self.epilog}\n"])
