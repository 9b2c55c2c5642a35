"""The lightest gearbox whose seven dimensions scatter. Most of its limit states cannot fail."""

import rbo_models as rbo

from .record import Case

CASE = Case(
    title="Speed reducer with eleven limit states: least weight",
    source="The gearbox of github.com/jonathancassimiro/examples",
    printed="no value",
    reference=3038.613,
    difference="There is nothing to compare.",
)

BOUNDS = {
    "face_width": (2.6, 3.6),
    "module": (0.7, 0.8),
    "teeth": (17, 28),
    "length_1": (7.3, 8.3),
    "length_2": (7.3, 8.3),
    "diameter_1": (2.9, 3.9),
    "diameter_2": (5, 5.5),
}


def problem() -> rbo.Problem:
    designs = [rbo.Design(name, lower=low, upper=high) for name, (low, high) in BOUNDS.items()]
    target = rbo.Parameter("target_beta", 3)

    face, module, teeth, length_1, length_2, shaft_1, shaft_2 = (
        rbo.Normal(f"built_{design.name}", mean=design, std=0.005) for design in designs
    )
    pinion = module * teeth
    stress_1 = rbo.sqrt((745 * length_1 / pinion) ** 2 + 16.9e6) / (0.1 * shaft_1**3)
    stress_2 = rbo.sqrt((745 * length_2 / pinion) ** 2 + 157.5e6) / (0.1 * shaft_2**3)
    margins = {
        "tooth_bending": 1 - 27 / (face * module * pinion),
        "tooth_contact": 1 - 397.5 / (face * pinion**2),
        "deflection_1": 1 - 1.93 * length_1**3 / (pinion * shaft_1**4),
        "deflection_2": 1 - 1.93 * length_2**3 / (pinion * shaft_2**4),
        "stress_1": 1100 - stress_1,
        "stress_2": 850 - stress_2,
        "pinion_size": 40 - pinion,
        "narrow_face": face / module - 5,
        "wide_face": 12 - face / module,
        "clearance_1": 1 - (1.5 * shaft_1 + 1.9) / length_1,
        "clearance_2": 1 - (1.1 * shaft_2 + 1.9) / length_2,
    }
    return rbo.Problem(
        minimize=weight(designs),
        subject_to=[rbo.LimitState(name, g).beta >= target for name, g in margins.items()],
    )


def weight(designs: list[rbo.Design]) -> rbo.Expression:
    face, module, teeth, length_1, length_2, shaft_1, shaft_2 = designs
    return (
        0.7854 * face * module**2 * (3.3333 * teeth**2 + 14.9334 * teeth - 43.0934)
        - 1.508 * face * (shaft_1**2 + shaft_2**2)
        + 7.477 * (shaft_1**3 + shaft_2**3)
        + 0.7854 * (length_1 * shaft_1**2 + length_2 * shaft_2**2)
    )
