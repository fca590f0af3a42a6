"""A balanced loss in a study. Its rule is a weighted mean of two lines that the study computes anyway."""

import numpy as np

from irjax._model.status import has_number
from irjax._studies.analyses import Answers
from irjax._studies.metrics import Scoring


def mles_in(classical: Scoring, answers: Answers) -> dict[str, Answers]:
    """By target."""
    return {
        line.target: Answers(answers.values[:, columns.start], answers.statuses[:, index])
        for index, (line, columns) in enumerate(zip(classical.lines, classical.columns, strict=True))
        if line.estimator == "mle"
    }


def balanced(scoring: Scoring, answers: Answers, mles: dict[str, Answers]) -> Answers:
    """The answers, where each line under a balanced loss has moved from the posterior mean towards the MLE."""
    if not any(line.mle_weight for line in scoring.lines):
        return answers
    values, statuses = np.array(answers.values), np.array(answers.statuses)
    for index, (line, columns) in enumerate(zip(scoring.lines, scoring.columns, strict=True)):
        if line.mle_weight:
            mle = mles[line.target]
            values[:, columns.start] += line.mle_weight * (mle.values - values[:, columns.start])
            statuses[:, index] = np.where(has_number(mle.statuses), statuses[:, index], mle.statuses)
    return Answers(values, statuses)
