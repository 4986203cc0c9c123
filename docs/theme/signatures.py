"""A Griffe extension: designs, codes and channels take `**settings`, so their signatures are written out."""

import inspect
import pkgutil

import griffe


class Signatures(griffe.Extension):
    def on_package(self, *, pkg, **_):
        keys = inspect.signature(pkgutil.resolve_name("evo:Design")).parameters
        of_design = griffe.Parameters(
            *(griffe.Parameter(key, kind=griffe.ParameterKind.keyword_only, default="None") for key in list(keys)[:-1])
        )
        pkg["Design"].final_target.set_member("__init__", griffe.Function("__init__", parameters=of_design))
        for module in (pkg["codes"], pkg["channels"]):
            for name in module.exports:
                parameters = griffe.Parameters(*parameters_of(pkgutil.resolve_name(f"{module.path}:{name}")))
                module[name].final_target.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def parameters_of(settings):
    """Those that `__init__` names, and then the other fields."""
    named = [each for each in inspect.signature(settings.__init__).parameters.values() if each.kind != each.VAR_KEYWORD]
    for each in named:
        default = None if each.default is each.empty else repr(each.default)
        yield griffe.Parameter(each.name, kind=griffe.ParameterKind.positional_or_keyword, default=default)
    for key, field in settings.model_fields.items():
        if key not in ("family", "fading", *(each.name for each in named)):
            default = None if field.is_required() else repr(field.get_default(call_default_factory=True))
            yield griffe.Parameter(key, kind=griffe.ParameterKind.keyword_only, default=default)
