"""Names in any script. matplotlib's own font has no Chinese or Japanese, for example."""

from contextlib import suppress
from typing import Any

_NOTE = "No installed font has some letters of the names, so they are shown by their codes."


def cover(figure: Any) -> None:
    """Give each text the installed fonts that it needs. What none has is written as its code."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    def lacks(path: str, letters: set[str]) -> set[str]:
        with suppress(OSError, RuntimeError):  # a font may be gone, or damaged
            font = font_manager.get_font(path)
            return {letter for letter in letters if not font.get_char_index(ord(letter))}
        return letters

    texts, families = figure.findobj(Text), list[str]()
    letters = {letter for text in texts for letter in text.get_text() if not letter.isascii()}
    missing = lacks(font_manager.findfont(font_manager.FontProperties()), letters)
    for font in font_manager.fontManager.ttflist:
        usable = missing and font.style == "normal" and "Last Resort" not in font.name
        if usable and (still := lacks(font.fname, missing)) != missing:
            families, missing = [*families, font.name], still
    codes = {ord(letter): f"[{ord(letter):04X}]" for letter in missing}
    for text in (text for text in texts if not text.get_text().isascii()):
        text.set(text=text.get_text().translate(codes), family=[*text.get_family(), *families])
    for axis in (own for axes in figure.axes for own in (axes.xaxis, axes.yaxis)):
        labels = [text.get_text() for text in axis.get_ticklabels()]  # each drawing makes them anew
        if set("".join(labels)) & missing:
            axis.set_ticklabels([x.translate(codes) for x in labels], parse_math=False)
    if missing:
        figure.supxlabel(_NOTE, fontsize="small")
