from pyramid.config import Configurator


def main(global_config, **settings):
    with Configurator(settings=settings) as config:
        config.include(".rendering")
        config.include(".security")
        config.include(".routes")
        config.include(".models")
        config.scan(".views")
    return config.make_wsgi_app()
