"""Events, designs and confounds in; TSV out."""
