import pickle
from dataclasses import replace

import astropy.units as u
import astropy_healpix as healpix
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import fastzdm
from fastzdm import FastzdmWarning, InputError
from fastzdm.io.files.public_data import locate
from fastzdm.io.images.sky_maps import read_sky_map
from fastzdm.likelihood.optical import map_rings, positions
from fastzdm.physics.optical.sky import ARCSEC, displaced, offsets
from fastzdm.physics.optical.sky_maps import HealpixMap, healpix_area
from tests.io.small_images import bursts, document, galaxy, images, place

A, B, THETA = 2.0, 1.0, 30.0
CENTRES = {"south": (150.0, -30.0), "ra-zero": (0.0001, 10.0), "pole": (40.0, 89.9997)}


def gaussian(centre, sky):
    """Per arcsec^2, with astropy's own angles."""
    origin = SkyCoord(*centre, unit="deg")
    r, angle = origin.separation(sky).arcsec, origin.position_angle(sky).rad - np.radians(THETA)
    return np.exp(-0.5 * r**2 * (np.cos(angle) ** 2 / A**2 + np.sin(angle) ** 2 / B**2)) / (
        2 * np.pi * A * B
    )


def write_table(path, columns, **header):
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header.update(header)
    hdu.writeto(path)
    return path


def write_healpix(path, centre, ordering, frame="icrs"):
    """Pixels of 0.1 arcsec; in a multi-order map, 0.2 arcsec outside the core."""
    east, north = np.meshgrid(*[np.arange(-11, 11, 0.05)] * 2)
    sky = SkyCoord(*displaced(*centre, east.ravel(), north.ravel()), unit="deg").transform_to(frame)
    order = "ring" if ordering == "RING" else "nested"
    lon, lat = sky.spherical.lon, sky.spherical.lat
    index = np.unique(healpix.lonlat_to_healpix(lon, lat, 2**21, order=order))

    def density(index, level):
        return gaussian(
            centre, SkyCoord(*healpix.healpix_to_lonlat(index, 2**level, order=order), frame=frame)
        )

    header = {"ORDERING": ordering, "COORDSYS": "G" if frame == "galactic" else "C"}
    if ordering != "NUNIQ":
        return write_table(
            path, {"PIXEL": index, "PROB": density(index, 21)}, NSIDE=2**21, **header
        )
    parents = np.unique(index // 4)
    core = density(parents, 20) > 0.01
    fine, coarse = (4 * parents[core, None] + np.arange(4)).ravel(), parents[~core]
    uniq = np.concatenate([4**22 + fine, 4**21 + coarse])
    values = np.concatenate([density(fine, 21), density(coarse, 20)])
    return write_table(path, {"UNIQ": uniq, "PROBDENSITY": values / ARCSEC**2}, **header)


def write_image(path, centre, frame="icrs"):
    wcs, origin = WCS(naxis=2), SkyCoord(*centre, unit="deg").transform_to(frame).spherical
    wcs.wcs.ctype = ["GLON-TAN", "GLAT-TAN"] if frame == "galactic" else ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval, wcs.wcs.crpix = [origin.lon.deg, origin.lat.deg], [110.3, 125.8]
    wcs.wcs.cd = np.array([[-0.8, 0.6], [0.6, 0.8]]) * 0.1 / 3600
    y, x = np.mgrid[:250, :220]
    fits.writeto(path, 7 * gaussian(centre, wcs.pixel_to_world(x, y)), wcs.to_header())
    return path


@pytest.mark.parametrize(
    ("kind", "frame", "where"),
    [
        ("RING", "icrs", "pole"),
        ("NESTED", "icrs", "ra-zero"),
        ("NESTED", "galactic", "south"),
        ("NUNIQ", "icrs", "south"),
        ("WCS", "icrs", "ra-zero"),
        ("WCS", "icrs", "pole"),
        ("WCS", "galactic", "south"),
    ],
)
def test_an_ellipse_and_its_renderings_agree_to_one_percent(tmp_path, kind, frame, where):
    centre, path = CENTRES[where], tmp_path / "map.fits"
    write_image(path, centre, frame) if kind == "WCS" else write_healpix(path, centre, kind, frame)
    spots = [(0.2, 0.1, 0.4), (1.5, 2.5, 0.7), (-2.2, 0.5, 1.0), (4, -3, 3.0), (-1, -4, 0.3)]
    rows = [galaxy("A", east, north, centre, ang_size=size) for east, north, size in spots]
    exact, mapped = (
        fastzdm.load(document([row], rows, radius=6))
        for row in (place("A", centre, a=A, b=B, theta=THETA), {"frb": "A", "map": path})
    )
    for theta0 in (0.2, 0.5, 3):
        for column in ("p_position", "p_host"):
            expected = exact.candidates(theta0=theta0)[column]
            assert mapped.candidates(theta0=theta0)[column] == pytest.approx(expected, rel=0.01)
        assert mapped(theta0=theta0) == pytest.approx(exact(theta0=theta0), abs=0.01)


@pytest.mark.parametrize("ordering", ["RING", "NESTED"])
def test_whole_sky_maps_in_rows_of_1024_with_blank_pixels(tmp_path, ordering):
    grid = healpix.HEALPix(16, order=ordering.lower())
    bright, faint = grid.lonlat_to_healpix([10, 200] * u.deg, [20, -50] * u.deg)
    values = np.full(grid.npix, -1.6375e30)
    values[[bright, faint, 0]] = 3, 1, np.nan
    path = write_table(tmp_path / "map.fits.gz", {"T": values.reshape(-1, 1024)}, ORDERING=ordering)
    sky_map = pickle.loads(pickle.dumps(read_sky_map(path)))
    found = sky_map.density(np.array([10.0, 200, 100]), np.array([20.0, -50, 0]))
    assert found * grid.pixel_area.to_value("arcsec2") == pytest.approx([0.75, 0.25, 0])


def test_a_map_may_be_the_file_itself_or_lie_in_a_folder_or_beside_its_table(tmp_path):
    write_image(tmp_path / "FRBA.fits", CENTRES["south"])
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "places.csv").write_text(
        "frb,ra,dec,pos_err,map\nB,10,10,1,\nA,,,,../FRBA.fits\n"
    )
    Table([place()]).write(tmp_path / "tables" / "ellipses.fits")
    for source, names in (("FRBA.fits", "A"), (".", "A"), ("tables/places.csv", "AB")):
        found = images(tmp_path / source, [galaxy()], bursts(names)).localisations[0]
        assert (found.ra, found.dec, found.resolution) == pytest.approx((150, -30, 0.1), abs=1e-6)
    assert images(tmp_path / "tables" / "ellipses.fits", [galaxy()]).localisations[0].a == 0.5


@pytest.mark.parametrize(
    ("columns", "header", "message"),
    [
        ({"PROB": np.ones(12)}, {}, "ORDERING"),
        ({"PROB": np.ones(13)}, {"ORDERING": "RING"}, "13 pixels"),
        ({"PROB": np.ones(108)}, {"ORDERING": "RING"}, "power of two"),
        ({"PROB": np.zeros(12)}, {"ORDERING": "RING"}, "no pixel holds"),
        ({"PROB": -np.ones(12)}, {"ORDERING": "RING"}, "negative"),
        ({"PROB": np.ones(12)}, {"ORDERING": "RING", "COORDSYS": "E"}, "COORDSYS"),
        ({"PIXEL": [12], "PROB": [1.0]}, {"ORDERING": "RING", "NSIDE": 1}, "outside a map"),
        ({"PIXEL": [1], "CL": [0.5]}, {"ORDERING": "RING", "NSIDE": 1}, "confidence levels"),
        ({"UNIQ": [4, 16], "PROBDENSITY": [1.0, 1]}, {}, "overlap"),
        ({"UNIQ": [2], "PROBDENSITY": [1.0]}, {}, "no pixel's"),
        ({"UNIQ": [4], "VALUE": [1.0]}, {}, "per pixel"),
    ],
)
def test_bad_healpix_tables(tmp_path, columns, header, message):
    with pytest.raises(InputError, match=f"map.fits: .*{message}"):
        read_sky_map(write_table(tmp_path / "map.fits", columns, **header))


def test_bad_images(tmp_path):
    fits.writeto(tmp_path / "plain.fits", np.ones((3, 3)))
    with pytest.raises(InputError, match="no celestial WCS"):
        read_sky_map(tmp_path / "plain.fits")
    path = write_image(tmp_path / "cut.fits", CENTRES["south"])
    path.write_bytes(path.read_bytes()[:20_000])
    with pytest.raises(InputError, match="cannot read this sky map"):
        read_sky_map(path)


@pytest.mark.parametrize(("bits", "side"), [(-64, 100_000), (8, 20_000)])
def test_a_huge_map_is_refused_from_its_header(tmp_path, bits, side):
    cards = {"SIMPLE": True, "BITPIX": bits, "NAXIS": 2, "NAXIS1": side, "NAXIS2": side}
    (tmp_path / "huge.fits").write_text(fits.Header(cards).tostring())
    with pytest.raises(InputError, match=r"in a sky map.* is past the limit"):
        read_sky_map(tmp_path / "huge.fits")


@pytest.mark.public_data
def test_astropaths_two_maps_of_one_burst_agree():
    folder = "astropath/astropath/tests/files/"
    image = read_sky_map(locate(folder + "mask_frb201123_localization.fits.gz"))
    # As the standard numbers them, its pixels are strewn about a point 44 degrees away.
    with pytest.warns(FastzdmWarning, match="read in ring order"):
        tiled = read_sky_map(locate(folder + "FRB201123_hpix_uniform.fits.gz"))
    assert np.hypot(*offsets(tiled.ra, tiled.dec, image.ra, image.dec)) < 0.5
    centre = np.array([image.ra]), np.array([image.dec])
    assert tiled.density(*centre) == pytest.approx(image.density(*centre), rel=0.01)


@pytest.mark.public_data
def test_ngc_4993_lies_in_the_bulk_of_the_gw170817_map():
    sky_map = read_sky_map(locate("astropath/astropath/data/gw_examples/GW170817_skymap.fits.gz"))
    ra, dec, probability = sky_map.pixels()
    denser = sky_map.density(ra, dec) > sky_map.density(np.array(197.449), np.array(-23.384))
    assert probability.sum() == pytest.approx(1)
    assert probability[denser].sum() < 0.9


def whole_sky(ordering, centre, sigma=4.0, nside=32):
    lon, lat = healpix.healpix_to_lonlat(np.arange(12 * nside**2), nside, order=ordering.lower())
    return np.exp(-0.5 * (np.hypot(*offsets(*centre, lon.deg, lat.deg)) / 3600 / sigma) ** 2)


def credible_levels(probability):
    order, levels = np.argsort(-probability, axis=None), np.empty(probability.size)
    levels[order] = np.cumsum(probability.ravel()[order]) / probability.sum()
    return levels.reshape(probability.shape)


@pytest.mark.parametrize("centre", [(150, -30), (0, 10), (40, 75)])
@pytest.mark.parametrize(("true", "other"), [("RING", "NESTED"), ("NESTED", "RING")])
@pytest.mark.parametrize("shape", [np.asarray, lambda p: np.clip(8 * p - 1, 0, 1)])
def test_a_map_in_the_wrong_order_or_of_levels(tmp_path, centre, true, other, shape):
    values = shape(whole_sky(true, centre, 8.0))
    found = read_sky_map(write_table(tmp_path / "a.fits", {"PROB": values}, ORDERING=true))
    assert np.hypot(*offsets(*centre, found.ra, found.dec)) < 1000
    with pytest.raises(InputError, match=f"Set ORDERING to {true}"):
        read_sky_map(write_table(tmp_path / "b.fits", {"PROB": values}, ORDERING=other))
    levels = {"T": credible_levels(values)}
    with pytest.raises(InputError, match="holds credible levels"):
        read_sky_map(write_table(tmp_path / "c.fits", levels, ORDERING=true))


@pytest.mark.parametrize(
    "inverted",
    [
        lambda p: 100 * credible_levels(p),
        lambda p: np.where(credible_levels(p) < 0.95, credible_levels(p), np.nan),
        lambda p: np.sqrt(-2 * np.log(p / p.max())),
        lambda p: np.digitize(credible_levels(p), [0, 0.68, 0.95]) * 1.0,
    ],
    ids=["per cent", "cut", "sigmas", "contours"],
)
def test_an_image_that_is_lowest_at_the_burst(tmp_path, inverted):
    values, header = fits.getdata(write_image(tmp_path / "a.fits", (150, 2)), header=True)
    fits.writeto(tmp_path / "b.fits", inverted(values), header)
    with pytest.raises(InputError, match="holds credible levels"):
        read_sky_map(tmp_path / "b.fits")


@pytest.mark.parametrize("centre", [(150, -30), (90, 60), (10, 41.81), (40, 89.999)])
def test_the_kernel_finds_the_maps_own_pixels_even_at_seams_and_poles(monkeypatch, centre):
    draw, grid = np.random.default_rng(1).uniform, healpix.HEALPix(2**15, "nested")
    fine = np.unique(grid.lonlat_to_healpix(*displaced(*centre, *draw(-90, 90, (2, 3000))) * u.deg))
    coarse = np.unique(fine // 4)[::3]
    fine = fine[~np.isin(fine // 4, coarse)]
    index, level = np.append(fine, coarse), np.repeat([15, 14], [len(fine), len(coarse)])
    sky_map = HealpixMap(level, index, draw(0.1, 1, len(index)))
    ra, dec, probability = sky_map.pixels()
    assert np.sum(probability / sky_map.density(ra, dec)) == pytest.approx(
        healpix_area(level).sum()
    )

    rows = [
        galaxy("A", *draw(-80, 80, 2), centre, ang_size=draw(1, 6), q=draw(0.3, 1), pa=draw(0, 180))
        for _ in range(20)
    ]
    read = replace(
        images([place("A", centre, a=50, b=50)], rows, shapes=True), localisations=(sky_map,)
    )
    monkeypatch.setattr(positions, "cached", lambda _kind, _inputs, build: build())
    found = positions.position_likelihood(read, 1.0)
    monkeypatch.setattr(map_rings, "_MOST_MISS", 0)
    assert found == pytest.approx(positions.position_likelihood(read, 1.0), rel=1e-3, abs=0)
