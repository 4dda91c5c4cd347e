"""What Python 3.9 lacks."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    # It has the types of `zip`, which no annotation can spell.
    zip_equal = zip
else:

    def zip_equal(*iterables):
        """`zip(..., strict=True)`."""
        columns = [list(iterable) for iterable in iterables]
        if len({len(column) for column in columns}) > 1:
            raise ValueError(f"Lists that belong together have the lengths {[len(column) for column in columns]}.")
        return zip(*columns)
