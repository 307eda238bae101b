import pytest
from ldap3.operation import search

from authmw import ConfigError
from tests.plugins.ldap.helpers import attempt, groups, status, user
from tests.support.servers.slapd import GROUPS, MIRA, PEOPLE, STAFF, SUFFIX

ADMINS = f"cn=admins,{GROUPS}"

either_source = pytest.mark.parametrize("source", ["member_of", "search"])


@either_source
def test_nested_groups_count_when_asked_for_even_in_a_cycle(ldap_site, slapd, source):
    everyone = slapd.add_group(f"cn=everyone,{GROUPS}", slapd.add_group(f"cn=ring,{GROUPS}", STAFF))
    slapd.change(STAFF, member=[MIRA, everyone])
    own = {"group_source": source, "group_base_dn": GROUPS}
    assert groups(ldap_site(**own)) == ["staff"]
    assert groups(ldap_site(**own, nested_groups=True)) == ["everyone", "ring", "staff"]


def test_widely_nested_groups_are_all_searched(ldap_site, slapd):
    for number in range(55):
        slapd.add_group(f"cn=up{number},{GROUPS}", slapd.add_group(f"cn={number},{GROUPS}", MIRA))
    site = ldap_site(group_source="search", group_base_dn=GROUPS, nested_groups=True)
    assert len(groups(site)) == 111


def test_a_search_finds_posix_and_unique_members(ldap_site, slapd):
    slapd.add(f"cn=posix,{GROUPS}", "posixGroup", gidNumber=7, memberUid="mira")
    slapd.add(f"cn=unique,{GROUPS}", "groupOfUniqueNames", uniqueMember=MIRA)
    own = {"group_source": "search", "group_base_dn": GROUPS}
    assert groups(ldap_site(**own), "MIRA") == ["posix", "staff", "unique"]
    assert groups(ldap_site(**own, group_filter="(memberUid={username})")) == ["posix"]
    assert groups(ldap_site(**own), "noor") == ["staff"]


@pytest.mark.parametrize("email_attribute", ["mail", ""])
def test_an_email_address_that_is_anothers_uid_gives_no_group(ldap_site, slapd, email_attribute):
    slapd.add(ADMINS, "posixGroup", gidNumber=7, memberUid="noor")
    slapd.change(MIRA, mail=["mira@example.test", "noor"])
    own = {"group_source": "search", "group_base_dn": GROUPS, "email_attribute": email_attribute}
    assert groups(ldap_site(uid_attribute="mail", **own), "mira@example.test") == ["staff"]


@pytest.mark.parametrize(
    ("written", "name"),
    [(r"R\2cD", "R,D"), ("C# team", "C# team"), ("Ärzte", "Ärzte"), (r"a\=b\+c\\", "a=b+c\\")],
)
def test_a_groups_name_is_its_cn_without_escapes(ldap_site, slapd, written, name):
    slapd.add_group(f"cn={written},{GROUPS}", MIRA)
    assert set(groups(ldap_site(group_base_dn=GROUPS))) == {name, "staff"}


@pytest.mark.parametrize(
    "confining",
    [
        {"group_base_dn": "OU=Groups, DC=example, DC=org"},
        {"group_base_dn": GROUPS, "nested_groups": True},
        {"group_base_dn": GROUPS, "group_source": "search"},
        {"group_map": {"admins": ADMINS, "staff": STAFF}},
    ],
)
def test_a_namesake_elsewhere_in_the_tree_makes_no_administrator(ldap_site, slapd, confining):
    slapd.add_group(ADMINS, f"uid=noor,{PEOPLE}")
    for branch in (f"ou=groups,{PEOPLE}", rf"ou=x\,ou\=groups,{SUFFIX}", f"ou=groups+l=x,{SUFFIX}"):
        slapd.add_group(f"cn=admins,{slapd.add_branch(branch)}", MIRA)
    slapd.add_group(rf"cn=admins\,ou\=groups,{SUFFIX}", MIRA)
    assert user(ldap_site({"admin_group": "admins"}).signed_in())["is_admin"]
    site = ldap_site({"admin_group": "admins"}, **confining)
    assert groups(site) == ["staff"]
    assert [user(site.signed_in(name))["is_admin"] for name in ("mira", "noor")] == [False, True]


@pytest.mark.parametrize(
    ("admin_group", "own", "warnings"),
    [
        ("admins", {}, 1),
        ("", {}, 0),
        ("admins", {"group_base_dn": GROUPS}, 0),
        ("admins", {"group_map": {"admins": ADMINS}}, 0),
        ("admins", {"group_source": "none"}, 0),
    ],
)
def test_an_admin_group_from_anywhere_is_warned_of_once(
    make_site, slapd, caplog, admin_group, own, warnings
):
    corp = {"plugin": "ldap", **slapd.settings(**own)}
    make_site(method="corp", corp=corp, admin_group=admin_group).signed_in()
    for remedy in ("corp.group_base_dn", "corp.group_map.admins"):
        assert caplog.text.count(remedy) == warnings


@either_source
def test_several_branches_can_count(ldap_site, slapd, source):
    teams = slapd.add_branch(f"ou=teams,{SUFFIX}")
    slapd.add_group(f"cn=blue,{teams}", MIRA)
    slapd.add_group(f"cn=stray,{SUFFIX}", MIRA)
    site = ldap_site(group_source=source, group_base_dn=f"{GROUPS}\n{teams}")
    assert groups(site) == ["blue", "staff"]


def test_a_map_gives_its_own_names_and_no_others(ldap_site, slapd):
    writers = slapd.add_group(f"cn=writers,{GROUPS}", STAFF)
    mapped = {"editors": f"{ADMINS}\n{writers.upper()}", "admins": ADMINS}
    assert groups(ldap_site(group_map=mapped, nested_groups=True)) == ["editors"]


def test_turning_groups_off_takes_back_those_it_gave(ldap_site):
    assert groups(ldap_site()) == ["staff"]
    assert groups(ldap_site(group_source="none")) == []


def test_a_group_search_that_is_cut_short_is_an_outage(ldap_site, slapd, clock, caplog):
    site = ldap_site(group_source="search", group_base_dn=GROUPS)
    browser = site.signed_in()
    slapd.add_group(ADMINS, MIRA)
    slapd.reconfigure("sizelimit 1")
    clock.advance(60)
    assert user(browser)["groups"] == ["staff"]
    assert (attempt(site), attempt(site, "noor")) == (503, 200)
    assert "sizeLimitExceeded" in caplog.text


def test_part_of_an_attribute_is_not_taken_for_the_whole(site, monkeypatch, caplog):
    decode = search.raw_attributes_to_dict_fast

    def ranged(sent):
        return {key.replace("Of", "Of;range=0-0"): one for key, one in decode(sent).items()}

    monkeypatch.setattr(search, "raw_attributes_to_dict_fast", ranged)
    assert (attempt(site, "mira", "a wrong word"), attempt(site)) == (401, 503)
    assert "sent only part of memberof" in caplog.text


def test_the_walk_through_groups_is_bounded(ldap_site, slapd, monkeypatch, caplog):
    monkeypatch.setattr("authmw.plugins.ldap.groups.MAX_GROUPS", 1)
    slapd.add_group(ADMINS, STAFF)
    assert (attempt(ldap_site()), attempt(ldap_site(nested_groups=True))) == (200, 503)
    assert "in more than 1 groups" in caplog.text


def test_one_users_hidden_name_is_no_outage_for_others(ldap_site, slapd, clock, caplog):
    site = ldap_site(group_source="search", group_base_dn=GROUPS, outage_grace=0)
    browser = site.signed_in()
    slapd.reconfigure(f"access to dn.exact={MIRA} attrs=uid by * search")
    clock.advance(60)
    assert (status(browser), attempt(site, "noor")) == (503, 200)
    assert "ldap.uid_attribute: " in caplog.text


@pytest.mark.parametrize("text", ["(!(&(a=b))(&(c=d)))", "(&(!(a=b)(|(c=d))))", "(a=**)"])
@pytest.mark.parametrize("key", ["user_filter", "group_filter"])
def test_a_filter_that_would_not_be_sent_as_written_stops_the_start(make_site, key, text):
    own = {"url": "ldap://localhost", "base_dn": PEOPLE, key: text}
    with pytest.raises(ConfigError, match=f"ldap.{key}: expected one filter"):
        make_site(method="ldap", ldap=own)
