"""What a detector can be shown of the channels, and which noise is whitened for it."""

from __future__ import annotations

from typing import NamedTuple


class ViewKind(NamedTuple):
    """The row of a value of a detector's `sees`."""

    has_all_links: bool = False  #: or only the served ones
    is_whitened: bool = True  #: against the noise and the estimation errors of its links
    whitens_unserved: bool = False  #: and against the unserved users, by their covariances
    is_alone: bool = False  #: whether the unserved users are taken out of y


VIEWS = {
    "served": ViewKind(whitens_unserved=True),
    "served_only": ViewKind(),
    "alone": ViewKind(is_alone=True),
    "raw": ViewKind(is_whitened=False),
    "all_whitened": ViewKind(has_all_links=True),
    "everything": ViewKind(has_all_links=True, is_whitened=False),
}
