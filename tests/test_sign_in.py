from tests.support.site import PASSWORD


def test_a_guest_is_sent_to_the_form_and_back(site):
    browser = site.browser()
    page = browser.get("/wiki/private/notes", status=302).follow()
    page.form["username"], page.form["password"] = "mira", PASSWORD
    answer = page.form.submit(status=303)
    assert answer.headers["Location"] == "/wiki/private/notes"
    assert answer.follow().json["user"]["username"] == "mira"
    assert "signed out" in browser.sign_out().follow()
    assert browser.who() is None


def test_remember(site):
    browser = site.signed_in(remember=True)
    browser.forget()
    assert browser.who() == "mira"
    browser.get("/wiki/staff", status=403)
    site.browser().sign_in(password="no", status=401)
