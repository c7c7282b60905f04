"""The settings of the placements that take over from other proxies and from clients."""

import pytest

JUMP, CH3 = {"placement": "jump"}, {"placement": "ch3"}
NATURAL = {"placement": "jump", "hash": "xxh64", "order": "natural"}

PLACEMENTS = {"jump": JUMP, "natural": NATURAL, "ch3": CH3,
              **{name: {"placement": name} for name in ("rendezvous", "dalli", "php-memcache")}}

each_placement = pytest.mark.parametrize("placement", PLACEMENTS.values(), ids=PLACEMENTS)
