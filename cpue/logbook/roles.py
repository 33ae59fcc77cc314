"""Assign roles to columns: by known headers first, and then by their words and values."""

from collections.abc import Mapping

from cpue.tables import Table

# For each role, the headers that are known besides its own name. The first one present wins.
_ALIASES = {
    "date": "start_datetime start_date fishing_date effort_date event_date datetime timestamp "
    "landing_date landing_datetime",
    "fishing_year": "fishyear fyear fish_yr",
    "year": "",
    "month": "",
    "day": "",
    "area": "start_stats_area_code stats_area_code stat_area stats_area statistical_area area_code",
    "region": "",
    "diver": "diver_key diver_id diver_name",
    "vessel": "vessel_key vessel_id vessel_name boat",
    "client": "client_key client_id",
    "catch": "catch_weight catch_kg estimated_catch est_catch green_weight",
    "effort": "",
    "condition": "condition_type conditions diving_conditions dive_conditions",
    "lat": "latitude start_latitude trunc_start_lat start_lat",
    "lon": "longitude long start_longitude trunc_start_long start_long start_lon",
    "x": "",
    "y": "",
    # Columns of the New Zealand extracts that joins and preset rules refer to by these names.
    "form_type": "",
    "event_key": "",
    "dcf_key": "form_number",
    "trip": "trip_key",
    "species_code": "species",
    "primary_method": "method",
    "effort_num": "number_of_divers num_divers n_divers divers",
    "fishing_duration": "duration hours number_of_hours time_in_water hours_fished",
    "total_hook_num": "hooks",
}
ROLES = tuple(_ALIASES)
KNOWN_HEADERS = {role: (role, *aliases.split()) for role, aliases in _ALIASES.items()}
NAME_ROLES = ("area", "region", "diver", "vessel", "client", "condition")
KEY_ROLES = ("event_key", "dcf_key", "trip")
CODE_ROLES = ("form_type", "species_code", "primary_method")
TEXT_ROLES = NAME_ROLES + KEY_ROLES + CODE_ROLES
UNFILLED = "none"


def assign_roles(table: Table, columns: Mapping[str, str]) -> dict[str, str]:
    """Map each role to its header. The user's `columns` take priority over known headers."""
    given = {role: header for role, name in columns.items() if (header := table.find(name))}
    roles = dict(given)
    for role, known in KNOWN_HEADERS.items():
        if role in given or columns.get(role, "").lower() == UNFILLED:
            continue
        header = table.find(*known)
        # Effort may be the duration or the hooks too; other columns play one role.
        if header and (header not in given.values() or header == given.get("effort")):
            roles[role] = header
    for pair in ({"x", "y"}, {"lat", "lon"}):
        if not pair <= roles.keys():  # a lone X is usually R's row number
            roles = {r: header for r, header in roles.items() if r not in pair or r in given}
    return roles
