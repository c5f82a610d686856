"""A progress bar that shows up only when there is a wait."""

from tqdm import tqdm


def progress_bar(total: float, label: str, shown: bool = True) -> tqdm:
    """A text bar with the time left. Text, unlike a widget, works in every front end.

    The bar comes last, so a narrow terminal cuts that off and not the time.
    """
    layout = "{desc}: {percentage:3.0f}%, {elapsed} gone, {remaining} left |{bar:20}|"
    options = {"delay": 2, "mininterval": 1, "smoothing": 0.05, "leave": False}
    return tqdm(total=total, desc=label, bar_format=layout, disable=not shown, **options)
