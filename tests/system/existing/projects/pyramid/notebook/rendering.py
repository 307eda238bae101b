from jinja2 import Environment, PackageLoader

TEMPLATES = Environment(loader=PackageLoader("notebook"), autoescape=True)


def renderer(info):
    template = TEMPLATES.get_template(info.name)
    return lambda values, system: template.render({**system, **values})


def includeme(config):
    config.add_renderer(".jinja2", renderer)
