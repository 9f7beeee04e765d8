"""The headings under which options are shown. Each is a function that declares one of its own."""

from functools import partial

from nipype_rtstats._options import option

# In this order, and then a heading for each method that has options of its own.
ORDER = ("Input", "Model", "Preprocessing", "Threshold", "Feedback", "Live", "Output")

input_option = partial(option, group="Input")
model_option = partial(option, group="Model")
preprocessing_option = partial(option, group="Preprocessing")
threshold_option = partial(option, group="Threshold")
feedback_option = partial(option, group="Feedback")
live_option = partial(option, group="Live")
output_option = partial(option, group="Output")
