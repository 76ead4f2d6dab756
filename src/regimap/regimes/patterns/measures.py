"""The compiled rules behind `sync`; docs/synchrony.md states them in words.

They share a file because Numba's cache does not notice a change to a callee in another one.
Throughout, `x` is one cell by site and sample, and distances are squared. Nothing is chosen by
a site's number or by the phase at which a lap was entered, so symmetries keep every result.
"""

from typing import Any

import numpy as np
from numba import njit

from regimap.regimes.patterns.neighbours import Neighbours

VERDICTS = ("undefined", "complete", "lagged", "solitary", "chimera", "clustered", "incoherent")
UNDEFINED, COMPLETE, LAGGED, SOLITARY, CHIMERA, CLUSTERED, INCOHERENT = range(7)

EQUAL = 1e-6  # of the variable's size
NEAR_RANGE = 0.05  # series are near within this share of the range,
NEAR_SPREAD = 0.25  # and of the standard deviation, which rare spikes do not inflate
RIVALS = 64  # leaders that a site is compared with, so that the cost stays linear
PROBES = 64  # sites that stand for all in the search for look-alikes
RARE = 0.15  # most look-alikes of a solitary site, as a share of the sites
WIDE = 6  # inner sites of a wide domain
CHANCE = 1e-4  # odds below which a domain is no accident
GROUND = 0.1  # least coherent share of a chimera
LEVELS = 3  # values at which the sites of a small habitat may rest, and be clusters

# Rows of the table that describes a cell's sites; a patch's entries are at its root.
ORDER, SHIFT, CLUSTER, GRADE, DOMAIN, MEMBERS, INNER, STANDING, REGION, EXTENT, ROUGH = range(11)
LEADERS, JAGGED, SPARE = range(11, 14)
# How firmly a site belongs with others.
LOOSE, BACKED, BROAD, ALONE = range(4)

Array = np.ndarray
_ZERO: Any = np.int64(0)  # a literal 0 would have its callee compiled a second time
# Callees go without reference counts, which cost more than a small cell's arithmetic, and
# without wrappers, which cost time to compile.
_LEAN: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_inner = njit(error_model="numpy", **_LEAN)


@_inner
def _squares(a: Array, b: Array, limit: float) -> float:
    """Sum (a - b)² over the length of a, giving up once it passes `limit`."""
    total = 0.0
    whole = len(a) // 4
    for block in range(whole):
        t = 4 * block
        p, q, r, s = a[t] - b[t], a[t + 1] - b[t + 1], a[t + 2] - b[t + 2], a[t + 3] - b[t + 3]
        total += (p * p + q * q) + (r * r + s * s)
        if total > limit:
            return total
    for t in range(4 * whole, len(a)):
        total += (a[t] - b[t]) * (a[t] - b[t])
    return total


@_inner
def _gap(x: Array, i: int, j: int, limit: float) -> float:
    """Return the largest gap between two sites, giving up once it passes `limit`."""
    gap = 0.0
    for t in range(x.shape[1]):
        here = abs(x[i, t] - x[j, t])
        if here > gap:
            gap = here
            if gap > limit:
                break
    return gap


@_inner
def _bounds(series: Array, cyclic: bool) -> tuple[float, float, float, int]:
    """Return the least and greatest value, the widest spread, and the sample to start from."""
    samples, n = series.shape
    low, high, spread, start = np.inf, -np.inf, 0.0, _ZERO
    for t in range(samples):
        least, most = series[t, 0], series[t, 0]
        finite = True
        for i in range(n):
            value = series[t, i]
            least = value if value < least else least
            most = value if value > most else most
            finite &= abs(value) < np.inf
        if not finite:
            return low, high, np.nan, start
        if cyclic and (most > high or (most == high and _mark(series, t) > _mark(series, start))):
            start = t
        low, high, spread = min(low, least), max(high, most), max(spread, most - least)
    return low, high, spread, start


@_inner
def _rests(series: Array, limit: float) -> bool:
    """Say whether every site stays within `limit` of its first value."""
    for t in range(1, len(series)):
        for i in range(series.shape[1]):
            if abs(series[t, i] - series[0, i]) > limit:
                return False
    return True


@_inner
def _mark(series: Array, t: int) -> int:
    """Hash the step that follows sample t, whatever the order of the sites."""
    mark, after = 0, (t + 1) % len(series)
    for i in range(series.shape[1]):
        bits = int(np.float64(series[t, i] + 0.7390851 * series[after, i]).view(np.int64))
        mark += (bits ^ (bits >> 29)) * (bits >> 17)
    return mark


@_inner
def _load(
    series: Array, start: int, low: float, span: float, weights: Array, x: Array, stats: Array
) -> None:
    """Fill x, scaled to [0, 1], and each site's sorting key, mean and mean square."""
    n, samples = x.shape
    norm, scale = 0.0, 1 / span
    for t in range(samples):
        norm += abs(weights[t])
    for i in range(n):
        key = total = square = 0.0
        for t in range(samples):
            source = t + start - samples if t + start >= samples else t + start
            value = (series[np.uint64(source), i] - low) * scale
            x[i, t] = value
            key += weights[t] * value
            total += value
            square += value * value
        stats[0, i], stats[1, i], stats[2, i] = key / norm, total / samples, square / samples


@_inner
def _sort(key: Array, order: Array, spare: Array) -> None:
    """Merge sort: np.argsort alone takes seconds to compile."""
    n, width = len(key), 1
    for i in range(n):
        order[i] = i
    while width < n:
        for left in range(0, n, 2 * width):
            middle, right = min(left + width, n), min(left + 2 * width, n)
            a, b = left, middle
            for k in range(left, right):
                if b == right or (a < middle and key[order[a]] <= key[order[b]]):
                    spare[k] = order[a]
                    a += 1
                else:
                    spare[k] = order[b]
                    b += 1
        for i in range(n):
            order[i] = spare[i]
        width *= 2


@_inner
def _misfit(a: Array, b: Array, shift: int, cyclic: bool, limit: float) -> float:
    """Return the mean of (a(t) - b(t + shift))², or infinity if it is above `limit`."""
    n = len(a)
    k = shift % n if cyclic else abs(shift)
    if shift < 0 and not cyclic:
        a, b = b, a
    count = n if cyclic else n - k
    budget = limit * count * (1 + 1e-12)
    total = _squares(b[k:], a, budget)
    if cyclic and total <= budget:
        total += _squares(a[n - k :], b, budget)
    return total / count if total <= budget else np.inf


@_inner
def _best_shift(
    a: Array, b: Array, cyclic: bool, limit: float, guess: int, tie: float
) -> tuple[int, bool]:
    """Return the shift of b that fits a best, and whether it fits within `limit`."""
    best = _misfit(a, b, guess, cyclic, limit)
    count = len(a) if cyclic else 2 * (len(a) // 4) + 1
    for k in range(count):
        shift = k if cyclic else (k + 1) // 2 * (2 * (k % 2) - 1)
        if shift != guess:
            best = min(best, _misfit(a, b, shift, cyclic, min(best, limit)))
    if best < np.inf:
        # Off a cycle, many shifts fit about as well, and luck picks the best: take the shortest.
        enough = (best if cyclic else 2 * best) + tie
        for k in range(count):
            shift = k if cyclic else (k + 1) // 2 * (2 * (k % 2) - 1)
            if _misfit(a, b, shift, cyclic, enough) < np.inf:
                return shift, True
    return guess, False


@_inner
def _lagged(x: Array, stats: Array, table: Array, cyclic: bool, tie: float) -> bool:
    """Say whether all sites follow the median one, not all in step; if so, fill SHIFT."""
    n, samples = x.shape
    reference = table[ORDER, n // 2]
    a, mean = x[reference], stats[1, reference]
    low = high = a[0]
    for t in range(samples):
        low, high = min(low, a[t]), max(high, a[t])
    variance = stats[2, reference] - mean * mean
    limit = min((NEAR_RANGE * (high - low)) ** 2, NEAR_SPREAD**2 * variance)
    if limit <= 0:
        return False
    odd = 0  # the site least like the reference is the likeliest to end the search
    for i in range(n):
        if abs(stats[1, i] - mean) > abs(stats[1, odd] - mean):
            odd = i
    shift, moved = _ZERO, False
    for k in range(n):
        i = (odd + k) % n
        if i == reference:
            continue
        shift, fits = _best_shift(a, x[i], cyclic, limit, shift, tie)
        if not fits:
            return False
        if shift and not cyclic:
            fit = _misfit(a, x[i], shift, cyclic, np.inf)
            if _misfit(a, x[i], _ZERO, cyclic, 4 * fit) < np.inf:
                shift = _ZERO
        table[SHIFT, i] = shift
        moved |= shift != 0
    return moved


@_inner
def _pair_lag(x: Array, cyclic: bool, smooth: bool, tie: float) -> float:
    a, b = x[0], x[1]
    shift = _best_shift(a, b, cyclic, np.inf, _ZERO, tie)[0]
    if not smooth:
        return float(shift)
    part = 0.0
    for _ in range(len(a) // 4):  # downhill to the nearest minimum, then a parabola
        before = _misfit(a, b, shift - 1, cyclic, np.inf)
        here = _misfit(a, b, shift, cyclic, np.inf)
        after = _misfit(a, b, shift + 1, cyclic, np.inf)
        if min(before, after) >= here:
            if before + after > 2 * here:
                part = (before - after) / (2 * (before + after - 2 * here))
            break
        shift += 1 if after < before else -1
    lag = shift + (part if abs(part) > 1e-9 else 0.0)
    return lag % len(a) if cyclic else lag


@_inner
def _cluster(x: Array, key: Array, width: Array, table: Array, tol: float, lagged: bool) -> int:
    """Give each site, in order of key, to the latest leader within `tol`, or let it lead.

    GRADE becomes the size of a site's cluster if that is a real group, and 0 if it is small or
    a mere slice of a continuum. It is negative if the group could still be an accident.
    """
    n, count = len(x), 0
    leaders, members = table[LEADERS], table[SPARE]
    for i in range(n):
        members[i], width[i] = 0, 0.0
    for i in table[ORDER]:
        home = i
        for k in range(count - 1, max(count - RIVALS, 0) - 1, -1):
            j = leaders[k]
            if key[i] - key[j] > 1.001 * tol:  # keys differ by no more than the largest gap
                break
            if not lagged or table[SHIFT, i] == table[SHIFT, j]:
                gap = _gap(x, i, j, tol)
                if gap <= tol:
                    home, width[j] = j, max(width[j], gap)
                    break
        if home == i:
            leaders[count] = i
            count += 1
        table[CLUSTER, i] = home
        members[home] += 1
    for k in range(count):
        i = leaders[k]
        size, crowd = members[i], 0
        if size < 2 or 4 * size * size < n:
            continue
        if width[i] <= tol * (0.1 if size > 3 else 0.001):
            table[GRADE, i] = size
        elif size > 2:
            for other in range(max(k - RIVALS, 0), min(k + RIVALS + 1, count)):
                if other != k and _gap(x, i, leaders[other], 3 * tol) <= 3 * tol:
                    crowd += members[leaders[other]]
            if crowd <= size:
                table[GRADE, i] = size if size >= max(n / 4, 8) else -size
    for i in range(n):
        table[GRADE, i] = table[GRADE, table[CLUSTER, i]]
    return count


@_inner
def _root(parent: Array, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@_inner
def _straight(x: Array, left: int, i: int, right: int, limit: float) -> bool:
    """Say whether the second difference through site i is small."""
    total = 0.0
    for t in range(x.shape[1]):
        bend = (x[left, t] + x[right, t]) - 2 * x[i, t]
        total += bend * bend
        if total > limit:
            return False
    return True


@_inner
def _bind(x: Array, near: Neighbours, table: Array, bonds: Array, limit: float) -> int:
    """Count each site's `bonds`, fill DOMAIN, MEMBERS and INNER, and count the domains."""
    n, parent = len(x), table[DOMAIN]
    for i in range(n):
        parent[i], bonds[i] = i, 0
    for i in range(n):
        for link in range(near.first[i], near.first[i + 1]):
            j, behind = near.sites[link], near.across[link]
            if j < i:
                continue
            bound = table[CLUSTER, i] == table[CLUSTER, j] or _squares(x[i], x[j], limit) <= limit
            if not bound and behind >= 0 and n > 3:
                bound = _straight(x, behind, i, j, limit)
            if not bound and near.first[j + 1] - near.first[j] <= 6 and n > 3:
                for back in range(near.first[j], near.first[j + 1]):
                    if near.across[back] == i:
                        bound = _straight(x, i, j, near.sites[back], limit)
            if bound:
                bonds[i] += 1
                bonds[j] += 1
                parent[_root(parent, j)] = _root(parent, i)
    count = 0
    for i in range(n):
        root = parent[i] = _root(parent, i)
        table[MEMBERS, root] += 1
        table[INNER, root] += 4 * bonds[i] > 3 * (near.first[i + 1] - near.first[i])
        count += table[MEMBERS, root] == min(3, n)
    return count


@_inner
def _against(
    x: Array, i: int, near: Neighbours, standing: Array, backed: bool, mean: Array
) -> tuple[int, float, float]:
    """Compare a site with its neighbours, or only with those that are `backed` by others.

    Return their number, its distance from their mean, and their scatter about that mean.
    """
    count, apart = 0, 0.0
    for t in range(len(mean)):
        mean[t] = 0.0
    for link in range(near.first[i], near.first[i + 1]):
        j = near.sites[link]
        if not backed or LOOSE < standing[j] < ALONE:
            count += 1
            apart += _squares(x[i], x[j], np.inf)
            for t in range(len(mean)):
                mean[t] += x[j, t]
    if count == 0:
        return count, 0.0, 0.0
    share = 1 / count
    for t in range(len(mean)):
        mean[t] *= share
    distance = _squares(x[i], mean, np.inf)
    return count, distance, apart * share - distance


@_inner
def _solitary(
    x: Array, near: Neighbours, table: Array, bonds: Array, limit: float, mean: Array
) -> tuple[int, bool]:
    """Mark as ALONE the rare, unbound sites that stand out from agreeing neighbours.

    Return their number, and whether any lies on common ground, not within a small spot.
    """
    n, standing, found, grounded = len(x), table[STANDING], 0, False
    for i in range(n):
        if bonds[i] or standing[i] != LOOSE:
            continue
        degree, backed, ground = near.first[i + 1] - near.first[i], 0, 0
        for link in range(near.first[i], near.first[i + 1]):
            j = near.sites[link]
            backed += LOOSE < standing[j] < ALONE
            ground = max(ground, table[MEMBERS, table[DOMAIN, j]])
        if backed == 0 or 4 * backed < 3 * degree:
            continue
        _, distance, scatter = _against(x, i, near, standing, backed > 0, mean)
        if distance <= max(limit, 16 * scatter):
            continue
        probes, alike, common, radius = min(n, PROBES), 0, 0, distance / 16
        for k in range(probes):
            j = table[ORDER, (2 * k + 1) * n // (2 * probes)]
            alike += _squares(x[i], x[j], radius) <= radius
            if not grounded:
                common += _squares(mean, x[j], radius) <= radius
        if alike <= max(1.0, RARE * probes):
            standing[i] = ALONE
            found += 1
            grounded |= ground > RARE * n or common > RARE * probes
    return found, grounded


@_inner
def _disorder(x: Array, near: Neighbours, table: Array, limit: float, mean: Array) -> int:
    """Count the rough sites of the incoherent regions.

    A site is rough if its neighbours lie to one side of it. In a wall they lie to either side.
    """
    n, standing, parent = len(x), table[STANDING], table[REGION]
    for i in range(n):
        parent[i] = i
    for i in range(n):
        if standing[i] == BROAD:
            continue
        degree, rim = near.first[i + 1] - near.first[i], 0
        for link in range(near.first[i], near.first[i + 1]):
            j = near.sites[link]
            if standing[j] == BROAD:
                rim += degree <= 4
            else:
                parent[_root(parent, j)] = _root(parent, i)
        if degree > 1 and not rim and standing[i] != ALONE:
            _, distance, scatter = _against(x, i, near, standing, rim > 0, mean)
            # This is the mean product of the differences from two distinct neighbours.
            table[JAGGED, i] = distance - scatter / (degree - 1) > limit
    for i in range(n):
        root = _root(parent, i)
        table[EXTENT, root] += 1
        table[ROUGH, root] += table[JAGGED, i]
    total = 0
    for i in range(n):
        extent, rough = table[EXTENT, i], table[ROUGH, i]
        if rough >= max(3.0, 0.15 * extent) and 4 * extent * extent >= n:
            total += rough
    return total


@_inner
def _stand(table: Array, tangled: bool) -> None:
    """Fill STANDING: BROAD in a wide domain, BACKED in another, or in a majority."""
    n = table.shape[1]
    for i in range(n):
        root, grade = table[DOMAIN, i], table[GRADE, i]
        members, inner = table[MEMBERS, root], table[INNER, root]
        wide = inner >= WIDE or (inner > 0 and 2 * members >= n)
        # A domain with few inner sites is a web through a random mixture.
        wide &= members >= min(3, n) and 3 * inner >= members
        if wide or (tangled and grade > RARE * n):
            table[STANDING, i] = BROAD
        elif members >= min(3, n) or 2 * abs(grade) > n:
            table[STANDING, i] = BACKED


@_inner
def _shares(near: Neighbours, table: Array, bonds: Array, tangled: bool) -> tuple[int, int, int]:
    """Count the sites that are coherent beyond chance, that are in groups, and that are backed."""
    n = len(bonds)
    bound, links, inner, rest, mixed = 0, 2, 0, 0, 0
    for i in range(n):
        inner += table[INNER, i]
        if table[STANDING, i] != BROAD:
            bound += bonds[i]
            links += near.first[i + 1] - near.first[i]
            rest += 1
            mixed += table[GRADE, i] > 0
    # The rest of the habitat shows how often neighbours agree by accident. Allow for its being
    # a small sample, where a low count would make any run of sites look meant.
    luck = max((bound + 1) / links, min((bound + 4 * np.sqrt(bound)) / links, 0.4))
    sure = grouped = backed = 0
    for i in range(n):
        standing, grade, root = table[STANDING, i], table[GRADE, i], table[DOMAIN, i]
        beyond = standing == BROAD and 2 * table[INNER, root] >= table[MEMBERS, root]
        if beyond:
            # In a mixture of a few clusters, runs are as likely as the cluster is common.
            odds = max(luck, grade / n) if 2 * mixed > rest else luck
            beyond = table[INNER, root] * np.log(odds) <= np.log(CHANCE / n)
        sure += beyond or (tangled and grade > 0)
        grouped += standing == BROAD or grade != 0 or (standing == BACKED and 3 * inner >= n)
        backed += LOOSE < standing < ALONE
    return sure, grouped, backed


@njit(cache=True, nogil=True, error_model="numpy")
def measure_cells(
    series: Array,
    length: Array,
    cyclic: Array,
    size: Array,
    near: Neighbours,
    tangled: bool,
    tolerance: float,
    smooth: bool,
    weights: Array,
    found: Array,
    lag: Array,
) -> None:
    """Fill `lag`, and `found` with the verdict and the counts of clusters, domains and loners.

    A habitat is `tangled` if it is a network other than a chain: there a cluster need not be
    in one piece to count as coherent.
    """
    cells, most, n = series.shape
    room, work = np.empty(n * most, np.float64), np.empty(most, np.float64)
    stats, table = np.empty((4, n), np.float64), np.empty((SPARE + 1, n), np.int64)
    for cell in range(cells):
        samples, lap = length[cell], cyclic[cell]
        if samples < 1:
            continue
        own = series[cell, :samples]
        low, high, spread, start = _bounds(own, lap)
        if not spread < np.inf:
            continue
        for row in range(SPARE + 1):
            for i in range(n):
                table[row, i] = 0
        x, mean, bonds = room[: n * samples].reshape(n, samples), work[:samples], table[SPARE]
        if spread <= EQUAL * size[cell] or spread == 0:
            found[0, cell], found[1, cell] = COMPLETE, 1
            found[2, cell] = _bind(x, near, table, bonds, np.inf)  # one cluster: x is not read
            lag[cell] = 0.0 if n == 2 else np.nan
            continue

        _load(own, start, low, high - low, weights, x, stats)
        _sort(stats[0], table[ORDER], table[SPARE])
        tie = (0.1 * EQUAL * size[cell] / (high - low)) ** 2 / samples
        lagged = _lagged(x, stats, table, lap, tie)
        if n == 2 and (lap or lagged):
            lag[cell] = _pair_lag(x, lap, smooth, tie)
        found[1, cell] = _cluster(x, stats[0], stats[3], table, tolerance, lagged)

        level = square = 0.0
        for i in table[ORDER]:
            level += stats[1, i]
            square += stats[2, i]
        variance = square / n - (level / n) ** 2
        limit = samples * max(tolerance**2, min(NEAR_RANGE**2, NEAR_SPREAD**2 * variance))
        found[2, cell] = _bind(x, near, table, bonds, limit)
        _stand(table, tangled)
        alone, grounded = _solitary(x, near, table, bonds, limit, mean)
        found[3, cell] = alone
        sure, grouped, backed = _shares(near, table, bonds, tangled)
        if lagged:
            found[0, cell] = LAGGED
        elif sure >= GROUND * n and _disorder(x, near, table, limit, mean) > alone:
            found[0, cell] = CHIMERA
        elif grounded and 2 * grouped > n and backed >= 0.8 * (n - alone):
            found[0, cell] = SOLITARY
        else:
            # Values spread at random would fill most of the 1 / tolerance slices of the range.
            few = 3 * found[1, cell] * max(1 / n, tolerance) <= 1
            if n < 3 * LEVELS and found[1, cell] <= LEVELS:  # too few sites for that test
                few |= _rests(own, EQUAL * size[cell])
            found[0, cell] = CLUSTERED if few or 2 * grouped > n else INCOHERENT
